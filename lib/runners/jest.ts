import type * as JestGlobals from '@jest/globals';
import type {} from 'expect';
import type { BaselineOptions } from '../core';
import { expectMatchers, type QueryMatchers } from './matchers/expect-matchers';
import { outlastModuleResets } from './jest/module-registry';
import { checkCircus, eventHandlers } from './jest/internals';
import { JestRun } from './jest/run';
import type { RunnerOptions } from './common/runner-options';
import { SuiteSettings } from './common/suite-settings';

export type { QueryMatchers, RunnerOptions };

/* eslint-disable @typescript-eslint/no-empty-object-type, @typescript-eslint/no-namespace -- how Jest's types are extended */
declare module 'expect' {
  interface Matchers<R> extends QueryMatchers<R> {}
}
declare global {
  namespace jest {
    interface Matchers<R> extends QueryMatchers<R> {}
  }
}
/* eslint-enable @typescript-eslint/no-empty-object-type, @typescript-eslint/no-namespace */

const settings = joinJest();

function joinJest(): SuiteSettings {
  checkCircus();
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- outside Jest it would throw before the check above
  const { beforeAll, expect, jest } = require('@jest/globals') as typeof JestGlobals;
  const run = new JestRun();
  const handlers = eventHandlers(() => beforeAll(() => {}));
  handlers.unshift((event, state) => run.handleFirst(event, state));
  handlers.push((event) => run.handleLast(event));
  expect.extend(expectMatchers());
  outlastModuleResets(jest, () => ({ configure, useRestore, useSuiteScope }));
  return new SuiteSettings(() => run.beingDefined());
}

/**
 * Sets the options for this test file (in a set-up file, for every one), or inside a `describe` for that suite.
 *
 * @example
 * configure({ knex: db, record: true });
 */
export function configure(options: RunnerOptions): void {
  settings.configure(options);
}

/**
 * Keeps what this `describe`'s (or file's) `beforeAll` hooks write for all its tests, and rolls it back after the last.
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
 * the last to what it was before the `beforeAll` hooks.
 *
 * @example
 * describe('the job queue', () => {
 *   useRestore();
 * });
 */
export function useRestore(options?: BaselineOptions): void {
  settings.useRestore(options);
}
