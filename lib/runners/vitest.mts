import { createRequire } from 'node:module';
import * as vitest from 'vitest';
import type { BaselineOptions } from '../core.js';
import { expectMatchers, type QueryMatchers } from './matchers/expect-matchers.js';
import type { RunnerOptions } from './common/runner-options.js';
import { SuiteSettings } from './common/suite-settings.js';
import { notItsRunner, runnerInCharge, wrongRunner } from './common/wrong-runner.js';
import { AroundRun } from './vitest/around-run.js';
import type { OlderModules, RunnerClass } from './vitest/internals.js';
import type { VitestRun } from './vitest/run.js';
import { WrappingRun } from './vitest/wrapping-run.js';

export type { QueryMatchers, RunnerOptions };

declare module 'vitest' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- how Vitest's types are extended
  interface Matchers<T> extends QueryMatchers<T> {}
}

const OLDEST_VITEST = 3;
const RUN = Symbol.for('knex-sandbox.vitest-run.2');
const settings = await joinVitest();

async function joinVitest(): Promise<SuiteSettings> {
  const runnerInUse = runnerInCharge();
  if (runnerInUse !== 'Vitest') throw notItsRunner('Vitest', runnerInUse);
  const runner = vitest.TestRunner as unknown as RunnerClass | undefined;
  const older = runner ? undefined : await importOlderModules();
  // Vitest evaluates a set-up file again for each test file, and after `resetModules`.
  const keeper = (older?.VitestTestRunner ?? runner) as { [RUN]?: VitestRun };
  keeper[RUN] ??= older ? new WrappingRun(older) : new AroundRun(runner as RunnerClass);
  const run = keeper[RUN];
  if (!run.hasSeenSuite) checkRunner(run);
  vitest.expect.extend(expectMatchers());
  return new SuiteSettings(() => run.beingDefined());
}

async function importOlderModules(): Promise<OlderModules> {
  // The names are computed because Vite would look for them under Vitest 5 too.
  const modules = await Promise.all(['runners', 'suite'].map((name) => import(/* @vite-ignore */ `vitest/${name}`)));
  const { version } = createRequire(import.meta.url)('vitest/package.json') as { version: string };
  if (parseInt(version) >= OLDEST_VITEST) return Object.assign({}, ...(modules as object[])) as OlderModules;
  throw wrongRunner(
    `knex-sandbox/vitest needs Vitest ${OLDEST_VITEST} or later, and this is ${version}. Update Vitest.`,
  );
}

function checkRunner(run: VitestRun): void {
  if (!run.beingDefined()) {
    throw wrongRunner('knex-sandbox/vitest was loaded after the tests had started. List it in setupFiles.');
  }
  vitest.beforeAll(() => {
    if (run.hasSeenSuite) return;
    throw wrongRunner(
      "knex-sandbox/vitest needs a custom runner to extend Vitest's own, and to call super.onBeforeRunSuite.",
    );
  });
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
