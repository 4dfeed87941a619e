import type { BaselineOptions } from '../core';
import { checkRunnerOptions, type RunnerOptions } from './common/runner-options';
import { SuiteSettings } from './common/suite-settings';
import { beingDefined, hooksWith, type MochaHooks } from './mocha/hooks';
import { checkInstallation, usage } from './mocha/installation';

export type { MochaHooks, RunnerOptions };

const settings = new SuiteSettings(beingDefined);

/**
 * Root hooks that run each test in a scope, with options. Export them from a file that mocha requires.
 *
 * @example
 * export const mochaHooks = createMochaHooks({ knex: db, record: true });
 */
export function createMochaHooks(options?: RunnerOptions): MochaHooks {
  usage.wantsHooks = true;
  return hooksWith(checkRunnerOptions('createMochaHooks', options));
}

/**
 * The root hooks that `"require": ["knex-sandbox/mocha"]` in `.mocharc.json` installs.
 *
 * @example
 * const { beforeEach, afterEach } = mochaHooks;
 */
export const mochaHooks: MochaHooks = hooksWith(undefined);

/**
 * Keeps what this `describe`'s `before` hooks write for all its tests, and rolls it back after the last.
 *
 * @example
 * describe('orders', () => {
 *   useSuiteScope();
 *   before(() => db('users').insert({ email: 'ann@example.com' }));
 * });
 */
export function useSuiteScope(): void {
  settings.useSuiteScope();
}

/**
 * Runs this `describe` with real connections and commits. The data is put back after each test, and after the last
 * to what it was before the suite's `before` hooks.
 *
 * @example
 * describe('the job queue', () => {
 *   useRestore();
 * });
 */
export function useRestore(options?: BaselineOptions): void {
  settings.useRestore(options);
}

checkInstallation(exports as object);
