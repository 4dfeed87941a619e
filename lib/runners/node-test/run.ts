import { AsyncResource } from 'node:async_hooks';
import { emitWarning, isRestoreMode, type RunningHook } from '../../core';
import { unknownInternals } from '../common/wrong-runner';
import { enclosingTest, type HookKind, nodeTest, type NodeTest, type RunArguments, unexpectedPart } from './internals';
import { Unit, type UnitKind } from '../common/unit';

/** Node calls `runHook` only for a kind that has a hook. */
const IDLE_HOOK = { run() {} };

const units = new WeakMap<NodeTest, Unit>();
const testsByContext = new WeakMap<object, NodeTest>();
const runningHooks = new WeakMap<NodeTest, RunningHook>();
const unscopedHooks: Promise<void>[] = [];
/** Late failures whose tests have not been listed yet. */
const unlisted = new Set<Error>();
const topLevel = new AsyncResource('knex-sandbox');

const kindOf = (test: NodeTest): UnitKind => (!test.parent ? 'file' : test.reportedType === 'suite' ? 'suite' : 'test');

function ensureHook({ hooks }: NodeTest, kind: HookKind): void {
  if (hooks[kind].length === 0) hooks[kind].push(IDLE_HOOK);
}

/** Node would take a thrown error for one test's failure, or lose it, and run the other tests with no scope. */
function refuse(problem: string): never {
  console.error(unknownInternals(`node:test of Node ${process.version}`, problem));
  process.exit(1);
}

/** Node has reported the test already, so the failure gets a test of the same name. */
function listAgainAsFailed(name: string, error: Error): boolean {
  unlisted.add(error);
  const fail = (): never => {
    unlisted.delete(error);
    throw error;
  };
  void topLevel.runInAsyncScope(() => nodeTest().test(name, fail));
  return true;
}

/** Node reports nothing that is thrown for the root. */
function failFile(error: unknown): void {
  emitWarning(error as Error);
  process.exitCode = 1;
}

function unitOf(test: NodeTest): Unit {
  let unit = units.get(test);
  if (unit) return unit;
  const unexpected = unexpectedPart(test);
  if (unexpected) refuse(`a test's "${unexpected}" is not as expected`);
  const { parent, getRunArgs } = test;
  if (isRestoreMode()) test.concurrency = 1;
  const name = parent?.parent ? `${unitOf(parent).name} > ${test.name}` : test.name;
  unit = parent ? new Unit(kindOf(test), name, unitOf(parent)) : new Unit('file', 'the test file');
  unit.concurrent = parent !== null && parent.concurrency > 1;
  unit.failLate = (error) => listAgainAsFailed(test.name, error);
  units.set(test, unit);
  test.getRunArgs = function () {
    const args = getRunArgs.call(this);
    testsByContext.set(args.ctx, this);
    return args;
  };
  ensureHook(test, 'after');
  if (parent) ensureHook(parent, 'beforeEach');
  return unit;
}

/** A test's scope spans from its first `beforeEach` to its last `after`, and a suite's from its first `before`. */
async function aroundHooks(kind: HookKind, { ctx }: RunArguments, runHooks: () => Promise<void>): Promise<void> {
  const test = testsByContext.get(ctx);
  if (!test) return runHooks();
  const unit = unitOf(test);
  if (kind === 'beforeEach' || (kind === 'before' && kindOf(test) === 'suite' && !test.skipped)) await unit.begin();
  if (kind !== 'after') return runHooks();
  const errors = test.error ? [test.error.cause] : [];
  try {
    await runHooks();
  } catch (error) {
    errors.push((error as Error).cause);
    throw error;
  } finally {
    await end(test, errors);
  }
}

async function end(test: NodeTest, errors: unknown[]): Promise<void> {
  const unit = unitOf(test);
  try {
    await unit.end(errors.length > 0 ? errors : undefined);
  } catch (error) {
    errors.push(error);
    if (test.parent) throw error;
    failFile(error);
  } finally {
    for (const line of unit.takeStatements(errors)?.split('\n') ?? []) test.diagnostic(line);
    // A filter on names, or `only`, may have kept them from running.
    if (!test.parent) unlisted.forEach(failFile);
  }
}

async function runSuiteHook(hook: NodeTest, owner: Unit, run: () => Promise<void>): Promise<void> {
  const running = owner.beginHook();
  runningHooks.set(hook, running);
  try {
    await run();
  } finally {
    running.end();
  }
}

/** A `before` at the top of a file starts as soon as it is added, and not through `runHook`. */
function runFileHook(file: Unit, runHook: () => Promise<void>): Promise<void> {
  // Those from before `useSuiteScope()` must not find themselves in its scope halfway. If that cannot begin, each test fails.
  if (file.wantsScope) return Promise.allSettled(unscopedHooks).then(() => file.begin().then(runHook, runHook));
  const running = runHook();
  unscopedHooks.push(running);
  return running;
}

export function surroundTests(prototype: NodeTest): void {
  const { start, run, runHook, runInAsyncScope } = prototype;
  // This runs inside the constructor of the first test, so `unitOf` checks the rest.
  if (typeof start !== 'function') refuse('a test has no method "start"');
  prototype.start = function () {
    unitOf(this);
    return start.call(this);
  };
  prototype.run = function () {
    const { hookType, parentTest } = this;
    if (!parentTest || kindOf(parentTest) === 'test' || hookType?.endsWith('Each')) return run.call(this);
    const owner = unitOf(parentTest);
    const runHook = (): Promise<void> => runSuiteHook(this, owner, () => run.call(this));
    return hookType === 'before' && !parentTest.parent ? runFileHook(owner, runHook) : runHook();
  };
  prototype.runHook = function (kind, args) {
    return aroundHooks(kind, args, () => runHook.call(this, kind, args));
  };
  // Node runs each function in the context in which it was defined, so the scope has to be entered inside that.
  prototype.runInAsyncScope = function (fn, context, ...parts) {
    const test = testsByContext.get(context);
    const unit = test && unitOf(test);
    const isTestFunction = units.has(this) && kindOf(this) === 'test';
    if (isTestFunction && !this.skipped && !unit?.hasBegun) refuse('a test started without its beforeEach hooks');
    const owner = runningHooks.get(this) ?? unit;
    if (!owner) return runInAsyncScope.call(this, fn, context, ...parts);
    return runInAsyncScope.call(this, () => owner.run(() => fn.apply(context, parts)), context);
  };
}

export function beingDefined(): Unit | undefined {
  const test = enclosingTest();
  if (!test) return undefined;
  // The root counts as started from the first.
  const isOpen = test.parent ? test.startTime === null : !test.hookType;
  return isOpen ? unitOf(test) : undefined;
}
