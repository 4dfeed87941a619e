import type { BaselineOptions } from '../core';
import { whenTestsExist } from './node-test/internals';
import { beingDefined, surroundTests } from './node-test/run';
import type { RunnerOptions } from './common/runner-options';
import { SuiteSettings } from './common/suite-settings';
import { notItsRunner, runnerInCharge } from './common/wrong-runner';

export type { RunnerOptions };

const runner = runnerInCharge();
if (runner) throw notItsRunner('node:test', runner);
const settings = new SuiteSettings(beingDefined);
whenTestsExist(surroundTests);

/**
 * Sets the options for this test file, or inside a `describe` for that suite.
 *
 * @example
 * configure({ knex: db, record: true });
 */
export function configure(options: RunnerOptions): void {
  settings.configure(options);
}

/**
 * Keeps what this `describe`'s (or file's) `before` hooks write for all its tests, and rolls it back after the last.
 *
 * @example
 * describe('orders', () => {
 *   useSuiteScope();
 * });
 */
export function useSuiteScope(): void {
  settings.useSuiteScope();
}

/**
 * Runs this `describe` (or file) with real connections and commits. The data is put back after each test, and after
 * the last to what it was before the `before` hooks.
 *
 * @example
 * describe('the job queue', () => {
 *   useRestore();
 * });
 */
export function useRestore(options?: BaselineOptions): void {
  settings.useRestore(options);
}
