import type * as JestGlobals from '@jest/globals';
import type {} from 'expect';
import { type BaselineOptions, SandboxError } from '../core';
import { expectMatchers, type QueryMatchers } from './matchers/expect-matchers';
import { outlastModuleResets } from './jest/module-registry';
import { type EventHandler, JestRun } from './jest/run';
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
  // What jest-circus's `addEventHandler` adds to. Loading that module here would reset the file's state.
  const handlers = Reflect.get(globalThis, Symbol.for('EVENT_HANDLERS')) as EventHandler[] | undefined;
  if (!Array.isArray(handlers)) {
    throw new SandboxError(
      'KNEX_SANDBOX_WRONG_RUNNER',
      'knex-sandbox/jest needs Jest 30 or later with its default test runner. List it in setupFilesAfterEnv, not in ' +
        'setupFiles. With an older Jest, call beginScope() in beforeEach and its rollback() in afterEach.',
    );
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- outside Jest it would throw before the check above
  const { expect, jest } = require('@jest/globals') as typeof JestGlobals;
  const run = new JestRun();
  // First, so that a failure of the scope is the test's before any reporter hears of its end.
  handlers.unshift((event, state) => run.handle(event, state));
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
