import { AsyncResource } from 'node:async_hooks';
import { type BaselineOptions, emitWarning, type Scope } from '../core';
import { type Done, type Hook, lineageOf, type Runnable, type Suite } from './mocha-types';
import { beginSuiteScope, beginTestScope, endQuietly, type RunnerOptions, type ScopePlan } from './runner-options';

/** The hook functions that are ours. */
export const ourHooks = new WeakSet<object>();
const runs = new WeakMap<Suite, MochaRun>();
const patched = new WeakSet<object>();

/** The scopes of one mocha run, which is known by its root suite. */
export class MochaRun {
  options: RunnerOptions | undefined;
  readonly restoring = new WeakMap<Suite, BaselineOptions>();
  readonly #suiteScopes = new Map<Suite, Scope>();
  #test: { runnable: Runnable; scope: Scope; opener: Suite; failed: boolean } | undefined;

  static of(hook: Hook): MochaRun {
    const root = lineageOf(hook.parent).at(-1) as Suite;
    const run = runs.get(root) ?? new MochaRun();
    runs.set(root, run);
    surroundRunnables(hook);
    return run;
  }

  async beginSuite(suite: Suite): Promise<void> {
    if (this.#suiteScopes.has(suite)) return;
    this.#suiteScopes.set(suite, await beginSuiteScope(this.#plan(suite.fullTitle(), suite)));
  }

  async endSuite(suite: Suite): Promise<void> {
    const scope = this.#suiteScopes.get(suite);
    this.#suiteScopes.delete(suite);
    await scope?.rollback();
  }

  /** The hooks of several suites may ask; the outermost opens the scope, and ends it. */
  async beginTest(test: Runnable, opener: Suite): Promise<void> {
    if (this.#test?.runnable === test) return;
    await this.#endAbandoned(lineageOf(test.parent));
    this.#test = {
      runnable: test,
      scope: await beginTestScope(this.#plan(test.fullTitle(), test.parent)),
      opener,
      failed: false,
    };
  }

  async endTest(hook: Hook): Promise<void> {
    const test = this.#test;
    // Our hooks may be registered twice, and only the last comes after all of the suite's own.
    const isLast = hook.parent._afterEach.findLast(({ fn }) => ourHooks.has(fn as object)) === hook;
    if (test?.opener !== hook.parent || !isLast) return;
    this.#test = undefined;
    if (test.failed) await endQuietly(test.scope);
    else await test.scope.rollback().catch((error: unknown) => hook.error(error));
  }

  /** Runs a test or a hook as the work of its scope. */
  surround(runnable: Runnable, run: (done: Done) => void, done: Done): void {
    // Mocha goes on from whatever called `done`, so without this the next test would inherit this one's context.
    const leave = AsyncResource.bind(done);
    const lineage = lineageOf(runnable.parent);
    if (isSuiteHook(runnable) && (this.#test || this.#abandonedSuites(lineage).length > 0)) {
      return void this.#endAbandoned(lineage).then(() => this.surround(runnable, run, done));
    }
    const scope = this.#test?.scope ?? lineage.map((suite) => this.#suiteScopes.get(suite)).find(Boolean);
    if (!scope || ourHooks.has(runnable.fn as object)) return run(leave);
    scope.run(() =>
      run((error) => {
        if (runnable.type === 'test') return void this.#judge(runnable, error).then(leave);
        if (error && this.#test) this.#test.failed = true;
        leave(error);
      }),
    );
  }

  /** Resolves to the error that the test fails with: its own, or else its scope's. */
  async #judge(runnable: Runnable, own: unknown): Promise<unknown> {
    const test = this.#test;
    if (!test) return own;
    const hasAfterEach = lineageOf(runnable.parent).some((suite) =>
      suite._afterEach.some(({ fn }) => !ourHooks.has(fn as object)),
    );
    test.failed = Boolean(own || runnable.pending);
    try {
      // Where no hook needs the scope, what its end finds can still fail the test before mocha counts it as passed.
      if (hasAfterEach) test.scope.verify();
      else await test.scope.rollback();
    } catch (error) {
      if (!test.failed) own = error;
      else if (error !== own) emitWarning(error as Error);
      test.failed = true;
    }
    return own;
  }

  /** A hook that throws makes mocha skip the rest of its kind, and with them ours. */
  async #endAbandoned(current: Suite[]): Promise<void> {
    const scope = this.#test?.scope;
    this.#test = undefined;
    if (scope) await endQuietly(scope);
    for (const suite of this.#abandonedSuites(current)) await this.endSuite(suite).catch(emitWarning);
  }

  #abandonedSuites(current: Suite[]): Suite[] {
    return [...this.#suiteScopes.keys()].filter((suite) => !current.includes(suite)).reverse();
  }

  #plan(name: string, suite: Suite): ScopePlan {
    return {
      name,
      options: this.options ?? {},
      restore: lineageOf(suite)
        .map((each) => this.restoring.get(each))
        .find(Boolean),
    };
  }
}

function isSuiteHook(runnable: Runnable): boolean {
  const { _beforeAll, _afterAll } = runnable.parent;
  return runnable.type === 'hook' && (_beforeAll.includes(runnable as Hook) || _afterAll.includes(runnable as Hook));
}

/** AsyncLocalStorage does not carry from a hook into the test, and mocha has no hook around one. */
function surroundRunnables(hook: Hook): void {
  let prototype = hook as Runnable;
  while (!Object.hasOwn(prototype, 'run')) prototype = Object.getPrototypeOf(prototype) as Runnable;
  if (patched.has(prototype)) return;
  patched.add(prototype);
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { run } = prototype;
  prototype.run = function (this: Runnable, done) {
    const mochaRun = this.parent && runs.get(lineageOf(this.parent).at(-1) as Suite);
    if (mochaRun) mochaRun.surround(this, (finished) => run.call(this, finished), done);
    else run.call(this, done);
  };
}
