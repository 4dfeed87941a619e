import { invalidArgument } from '../../core';
import type { RunnerOptions } from '../common/runner-options';
import type { Unit } from '../common/unit';
import { usage } from './installation';
import type { Hook, HookFunction, MochaContext, Runnable, Suite } from './internals';
import { beginTest, endTest, ourHooks, surroundRunnables, unitOf } from './run';

/** What mocha takes as a `mochaHooks` export. */
export type MochaHooks = Record<'beforeAll' | 'beforeEach' | 'afterEach' | 'afterAll', () => Promise<void>>;

const TITLE = 'knex-sandbox';

function hook(work: (current: Hook, context: MochaContext) => unknown): () => Promise<void> {
  async function ours(this: MochaContext): Promise<void> {
    // A first restore, or a wait for a connection, has limits of its own.
    this.timeout(0);
    surroundRunnables(this.test);
    await work(this.test, this);
  }
  ourHooks.add(ours);
  return ours;
}

const beforeTest = hook(({ parent }, { currentTest }) => beginTest(currentTest as Runnable, parent));
const afterTest = hook(endTest);
const afterSuite = hook(({ parent }) => unitOf(parent).end());
const beforeSuite = hook(({ parent }) => {
  enclose(parent);
  return unitOf(parent).begin();
});

function place(hooks: Hook[], fn: HookFunction, add: () => unknown, where: 'first' | 'last'): void {
  if (!hooks.some((each) => each.fn === fn)) add();
  const index = hooks.findIndex((each) => each.fn === fn);
  const ours = hooks.splice(index, 1);
  hooks.splice(where === 'first' ? 0 : hooks.length, 0, ...ours);
}

/** Puts our hooks around the suite's own, in whatever order those were written. Called when all are defined. */
function enclose(suite: Suite): void {
  place(suite._beforeEach, beforeTest, () => suite.beforeEach(TITLE, beforeTest), 'first');
  place(suite._afterEach, afterTest, () => suite.afterEach(TITLE, afterTest), 'last');
  place(suite._afterAll, afterSuite, () => suite.afterAll(TITLE, afterSuite), 'last');
}

function giveScope(suite: Suite): void {
  // A skipped suite takes no hooks.
  if (!suite.isPending()) place(suite._beforeAll, beforeSuite, () => suite.beforeAll(TITLE, beforeSuite), 'first');
}

function giveScopesBelow(suite: Suite): void {
  for (const inner of suite.suites) {
    giveScope(inner);
    giveScopesBelow(inner);
  }
}

export function hooksWith(options: RunnerOptions | undefined): MochaHooks {
  const beforeAll = hook(({ parent }) => {
    unitOf(parent).options = options ?? unitOf(parent).options;
    enclose(parent);
    if (options?.suites) giveScopesBelow(parent);
  });
  // For those who register only the hooks around each test.
  const beforeEach = hook(({ parent }, { currentTest }) => {
    unitOf(parent).options ??= options && { ...options, suites: false };
    return beginTest(currentTest as Runnable, parent);
  });
  return { beforeAll, beforeEach, afterEach: afterTest, afterAll: afterSuite };
}

type Describe = (title: string, define: () => void) => Suite | undefined;

/** Finds the `describe` that is being defined, by adding an empty one to it: in mocha 10 a hook returns nothing. */
export function beingDefined(caller: string): Unit {
  const globals = globalThis as { describe?: Describe; suite?: Describe };
  const suite = (globals.describe ?? globals.suite)?.(TITLE, () => {})?.parent;
  if (!suite) throw invalidArgument(caller, "call it inside one of mocha's describe() blocks.");
  suite.suites.pop();
  usage.isInstalled = true;
  giveScope(suite);
  return unitOf(suite);
}
