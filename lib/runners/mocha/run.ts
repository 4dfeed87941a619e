import { AsyncResource } from 'node:async_hooks';
import { isNativeError } from 'node:util/types';
import { messageOf } from '../../core';
import { Unit } from '../common/unit';
import { type Done, type Hook, lineageOf, type Runnable, type Suite } from './internals';

interface RunningTest {
  readonly runnable: Runnable;
  readonly unit: Unit;
  /** The suite whose hook began it, and will end it. */
  readonly opener: Suite;
  /** Set once it has failed or was skipped. */
  errors?: unknown[];
}

/** The hook functions that are ours. */
export const ourHooks = new WeakSet<object>();
const units = new WeakMap<Suite, Unit>();
const runningTests = new WeakMap<Suite, RunningTest>();
const plainStacks = new WeakMap<Error, string>();
const patched = new WeakSet<object>();

const rootOf = (suite: Suite): Suite => (suite.parent ? rootOf(suite.parent) : suite);

export function unitOf(suite: Suite): Unit {
  let unit = units.get(suite);
  if (!unit) {
    unit = suite.parent ? new Unit('suite', suite.fullTitle(), unitOf(suite.parent)) : new Unit('file', 'the run');
    units.set(suite, unit);
  }
  return unit;
}

/** The hooks of several suites may ask; the outermost opens the scope, and ends it. */
export async function beginTest(runnable: Runnable, opener: Suite): Promise<void> {
  const root = rootOf(opener);
  if (runningTests.get(root)?.runnable === runnable) return;
  const unit = new Unit('test', runnable.fullTitle(), unitOf(runnable.parent));
  unit.failLate = (error) => failPassedTest(runnable, error);
  runningTests.set(root, { runnable, unit, opener });
  await unit.begin();
}

function failPassedTest(test: Runnable, error: Error): boolean {
  try {
    test.emit('error', error);
    return true;
  } catch {
    // The run is over.
    return false;
  }
}

export async function endTest(hook: Hook): Promise<void> {
  const root = rootOf(hook.parent);
  const test = runningTests.get(root);
  // Our hooks may be registered twice, and only the last comes after all of the suite's own.
  const isLast = hook.parent._afterEach.findLast(({ fn }) => ourHooks.has(fn as object)) === hook;
  if (test?.opener !== hook.parent || !isLast) return;
  runningTests.delete(root);
  await test.unit.end(test.errors).catch((error: unknown) => hook.error(withStatements(error, test.unit)));
}

/** They go after the stack, since mocha cuts the message of a failed comparison short. */
function withStatements(thrown: unknown, unit: Unit): unknown {
  const statements = thrown ? unit.takeStatements([thrown]) : undefined;
  if (!statements) return thrown;
  const error = isNativeError(thrown) ? thrown : new Error(messageOf(thrown));
  // Several tests may fail with one error.
  const stack = plainStacks.get(error) ?? error.stack ?? error.message;
  plainStacks.set(error, stack);
  // Without the last line, mocha 12 would take the last statement's location for the whole stack.
  Reflect.set(error, 'stack', `${stack}\n\n${statements}\n `);
  return error;
}

/** Resolves to the error that the test fails with: its own, or else its scope's. */
async function judge(test: RunningTest, own: unknown): Promise<unknown> {
  const hasAfterEach = lineageOf(test.runnable.parent).some((suite) =>
    suite._afterEach.some(({ fn }) => !ourHooks.has(fn as object)),
  );
  if (own || test.runnable.pending) test.errors = own ? [own] : [];
  try {
    // Where no hook needs the scope, what its end finds can still fail the test before mocha counts it as passed.
    if (hasAfterEach) test.unit.verify(test.errors);
    else await test.unit.end(test.errors);
    return own;
  } catch (error) {
    test.errors = [error];
    return error;
  }
}

/** A hook that throws makes mocha skip the rest of its kind, and with them ours. This ends what those left open. */
async function endAbandoned(suite: Suite): Promise<void> {
  runningTests.delete(rootOf(suite));
  const lineage = lineageOf(suite).map(unitOf);
  for (const [index, unit] of lineage.entries()) await unit.endChildren(lineage[index - 1]);
}

/** Runs a test or a hook as the work of its scope. */
function surround(runnable: Runnable, run: (done: Done) => void, done: Done): void {
  // Mocha goes on from whatever called `done`, so without this the next test would inherit this one's context.
  const leave = AsyncResource.bind(done);
  const suite = runnable.parent;
  const test = runningTests.get(rootOf(suite));
  const isSuiteHook = suite._beforeAll.includes(runnable as Hook) || suite._afterAll.includes(runnable as Hook);
  const isOurs = ourHooks.has(runnable.fn as object);
  if (isSuiteHook) void endAbandoned(suite).then(() => (isOurs ? run(leave) : runOutsideTests(suite, run, leave)));
  else if (isOurs) run(leave);
  else if (!test) runOutsideTests(suite, run, leave);
  else test.unit.run(() => run((error) => finishInTest(test, runnable, error, leave)));
}

/** Runs a `before` or `after` hook, or any part of a suite that our hooks are not around. */
function runOutsideTests(suite: Suite, run: (done: Done) => void, done: Done): void {
  const hook = unitOf(suite).beginHook();
  hook.run(() =>
    run((error) => {
      hook.end();
      done(error);
    }),
  );
}

function finishInTest(test: RunningTest, runnable: Runnable, error: unknown, done: Done): void {
  if (runnable.type === 'test') {
    void judge(test, error).then((failure) => done(withStatements(failure, test.unit)));
    return;
  }
  if (error) test.errors ??= [error];
  done(withStatements(error, test.unit));
}

/** AsyncLocalStorage does not carry from a hook into the test, and mocha has no hook around one. */
export function surroundRunnables(hook: Hook): void {
  let prototype = hook as Runnable;
  while (!Object.hasOwn(prototype, 'run')) prototype = Object.getPrototypeOf(prototype) as Runnable;
  if (patched.has(prototype)) return;
  patched.add(prototype);
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { run } = prototype;
  prototype.run = function (this: Runnable, done) {
    if (this.parent && units.has(rootOf(this.parent))) surround(this, (finished) => run.call(this, finished), done);
    else run.call(this, done);
  };
}
