import { emitWarning } from '../../core';
import { enclosingTest, type HookKind, type NodeTest, type RunArguments } from './internals';
import { Unit, type UnitKind } from '../common/unit';

/** Node calls `runHook` only for a kind that has a hook. */
const IDLE_HOOK = { run() {} };

const units = new WeakMap<NodeTest, Unit>();
const testsByContext = new WeakMap<object, NodeTest>();
const unscopedHooks: Promise<void>[] = [];

const kindOf = (test: NodeTest): UnitKind => (!test.parent ? 'file' : test.reportedType === 'suite' ? 'suite' : 'test');

function ensureHook({ hooks }: NodeTest, kind: HookKind): void {
  if (hooks[kind].length === 0) hooks[kind].push(IDLE_HOOK);
}

function unitOf(test: NodeTest): Unit {
  let unit = units.get(test);
  if (unit) return unit;
  const { parent, getRunArgs } = test;
  const name = parent?.parent ? `${unitOf(parent).name} > ${test.name}` : test.name;
  unit = parent ? new Unit(kindOf(test), name, unitOf(parent)) : new Unit('file', 'the test file');
  unit.concurrent = parent !== null && parent.concurrency > 1;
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
  try {
    await runHooks();
  } catch (error) {
    await unit.end([(error as Error).cause]);
    throw error;
  }
  await unit.end(test.error ? [test.error.cause] : undefined).catch((error: unknown) => {
    if (test.parent) throw error;
    // Node reports nothing that is thrown here for the root.
    emitWarning(error as Error);
    process.exitCode = 1;
  });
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
  prototype.start = function () {
    unitOf(this);
    return start.call(this);
  };
  prototype.run = function () {
    const { hookType, parentTest } = this;
    const isFileHook = hookType === 'before' && parentTest?.parent === null;
    return isFileHook ? runFileHook(unitOf(parentTest), () => run.call(this)) : run.call(this);
  };
  prototype.runHook = function (kind, args) {
    return aroundHooks(kind, args, () => runHook.call(this, kind, args));
  };
  // Node runs each function in the context in which it was defined, so the scope has to be entered inside that.
  prototype.runInAsyncScope = function (fn, context, ...parts) {
    const test = testsByContext.get(context);
    if (!test) return runInAsyncScope.call(this, fn, context, ...parts);
    return runInAsyncScope.call(this, () => unitOf(test).run(() => fn.apply(context, parts)), context);
  };
}

export function beingDefined(): Unit | undefined {
  const test = enclosingTest();
  if (!test) return undefined;
  // The root counts as started from the first.
  const isOpen = test.parent ? test.startTime === null : !test.hookType;
  return isOpen ? unitOf(test) : undefined;
}
