import { type BaselineOptions, invalidArgument } from '../core';
import { MochaRun, ourHooks } from './mocha-run';
import type { Hook, HookFunction, MochaContext, Runnable, Suite } from './mocha-types';
import { checkRestoreOptions, checkRunnerOptions, type RunnerOptions } from './runner-options';

export type { RunnerOptions };

/** What mocha takes as a `mochaHooks` export. */
export type MochaHooks = Record<'beforeAll' | 'beforeEach' | 'afterEach' | 'afterAll', () => Promise<void>>;

const TITLE = 'knex-sandbox';

function hook(work: (run: MochaRun, current: Hook, context: MochaContext) => unknown): () => Promise<void> {
  async function ours(this: MochaContext): Promise<void> {
    // A first restore, or a wait for a connection, has limits of its own.
    this.timeout(0);
    await work(MochaRun.of(this.test), this.test, this);
  }
  ourHooks.add(ours);
  return ours;
}

const beginTest = hook((run, { parent }, { currentTest }) => run.beginTest(currentTest as Runnable, parent));
const endTest = hook((run, current) => run.endTest(current));
const endSuite = hook((run, { parent }) => run.endSuite(parent));
const beginSuite = hook((run, { parent }) => {
  enclose(parent);
  return run.beginSuite(parent);
});

function place(hooks: Hook[], fn: HookFunction, add: () => unknown, where: 'first' | 'last'): void {
  if (!hooks.some((each) => each.fn === fn)) add();
  const [ours] = hooks.splice(
    hooks.findIndex((each) => each.fn === fn),
    1,
  ) as [Hook];
  hooks.splice(where === 'first' ? 0 : hooks.length, 0, ours);
}

/** Puts our hooks around the suite's own, in whatever order those were written. Called when all are defined. */
function enclose(suite: Suite): void {
  place(suite._beforeEach, beginTest, () => suite.beforeEach(TITLE, beginTest), 'first');
  place(suite._afterEach, endTest, () => suite.afterEach(TITLE, endTest), 'last');
  place(suite._afterAll, endSuite, () => suite.afterAll(TITLE, endSuite), 'last');
}

function giveScope(suite: Suite): void {
  // A skipped suite takes no hooks.
  if (suite.isPending()) return;
  place(suite._beforeAll, beginSuite, () => suite.beforeAll(TITLE, beginSuite), 'first');
}

function giveScopesBelow(suite: Suite): void {
  for (const inner of suite.suites) {
    giveScope(inner);
    giveScopesBelow(inner);
  }
}

function hooksWith(options: RunnerOptions | undefined): MochaHooks {
  const beforeAll = hook((run, { parent }) => {
    run.options = options ?? run.options;
    enclose(parent);
    if (options?.suites) giveScopesBelow(parent);
  });
  // For those who register only the hooks around each test.
  const beforeEach = hook((run, { parent }, { currentTest }) => {
    run.options ??= options;
    return run.beginTest(currentTest as Runnable, parent);
  });
  return { beforeAll, beforeEach, afterEach: endTest, afterAll: endSuite };
}

/**
 * Root hooks that run each test in a scope, with options. Export them from a file that mocha requires.
 *
 * @example
 * export const mochaHooks = createMochaHooks({ knex: db, record: true });
 */
export function createMochaHooks(options?: RunnerOptions): MochaHooks {
  return hooksWith(checkRunnerOptions('createMochaHooks', options));
}

/**
 * The root hooks that `"require": ["knex-sandbox/mocha"]` in `.mocharc.json` installs.
 *
 * @example
 * const { beforeEach, afterEach } = mochaHooks;
 */
export const mochaHooks: MochaHooks = hooksWith(undefined);

/** Finds the `describe` that is being defined, by adding an empty one to it: in mocha 10 a hook returns nothing. */
function scopeCurrentSuite(caller: string): Hook | undefined {
  const globals = globalThis as unknown as Record<
    string,
    ((title: string, define: () => void) => Suite | undefined) | undefined
  >;
  const suite = (globals.describe ?? globals.suite)?.(TITLE, () => {})?.parent;
  if (!suite) throw invalidArgument(caller, "call it inside one of mocha's describe() blocks.");
  suite.suites.pop();
  giveScope(suite);
  return suite._beforeAll[0];
}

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
  scopeCurrentSuite('useSuiteScope');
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
  const checked = checkRestoreOptions(options);
  const first = scopeCurrentSuite('useRestore');
  if (first) MochaRun.of(first).restoring.set(first.parent, checked);
}
