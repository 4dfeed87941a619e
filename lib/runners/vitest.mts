import * as vitest from 'vitest';
import { type BaselineOptions, SandboxError } from '../core.js';
import { expectMatchers, type QueryMatchers } from './matchers/expect-matchers.js';
import type { RunnerOptions } from './common/runner-options.js';
import { SuiteSettings } from './common/suite-settings.js';
import { type RunnerClass, VitestRun } from './vitest/run.js';

export type { QueryMatchers, RunnerOptions };

declare module 'vitest' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- how Vitest's types are extended
  interface Matchers<T> extends QueryMatchers<T> {}
}

const RUN = Symbol.for('knex-sandbox.vitest-run.1');
const settings = joinVitest();

function joinVitest(): SuiteSettings {
  const runner = vitest.TestRunner as unknown as (RunnerClass & { [RUN]?: VitestRun }) | undefined;
  if (!runner) {
    throw new SandboxError(
      'KNEX_SANDBOX_WRONG_RUNNER',
      'knex-sandbox/vitest needs Vitest 4.1 or later. With an older one, call beginScope() in beforeEach and its ' +
        'rollback() in afterEach.',
    );
  }
  // Vitest evaluates a set-up file again for each test file, and after `resetModules`.
  const run = (runner[RUN] ??= new VitestRun(runner));
  vitest.expect.extend(expectMatchers());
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
