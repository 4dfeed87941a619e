// What we use of node:test beyond its public API, which has no hook around a test. It holds for Node 20 to 26.
import { AsyncResource, createHook } from 'node:async_hooks';
import type * as NodeTestModule from 'node:test';
import { hasLoadedNodeTest } from '../common/wrong-runner';

export type HookKind = 'before' | 'beforeEach' | 'afterEach' | 'after';

/** `ctx` is the `this` of a test's function and of the hooks that run for it. */
export interface RunArguments {
  ctx: object;
}

/** The root, a suite, a test or a hook. */
export interface NodeTest {
  name: string;
  parent: NodeTest | null;
  /** Of a hook: where it was added. */
  parentTest?: NodeTest | null;
  hookType?: HookKind;
  reportedType?: string;
  concurrency: number;
  skipped: boolean;
  startTime: bigint | null;
  error: { cause?: unknown } | null;
  hooks: Record<HookKind, object[]>;
  diagnostic: (this: NodeTest, message: string) => void;
  start: (this: NodeTest) => unknown;
  run: (this: NodeTest) => Promise<void>;
  getRunArgs: (this: NodeTest) => RunArguments;
  runHook: (this: NodeTest, kind: HookKind, args: RunArguments) => Promise<void>;
  runInAsyncScope: (
    this: NodeTest,
    fn: (...parts: unknown[]) => unknown,
    context: object,
    ...parts: unknown[]
  ) => unknown;
}

const METHODS = ['start', 'run', 'getRunArgs', 'runHook', 'runInAsyncScope', 'diagnostic'] as const;
const HOOK_KINDS = ['before', 'beforeEach', 'afterEach', 'after'] as const;

/** Loaded when it is needed, so that we can tell whether the program loaded it first. */
export function nodeTest(): typeof NodeTestModule {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- see above
  return require('node:test') as typeof NodeTestModule;
}

/** The name of the first part of a test that is not as described above. */
export function unexpectedPart(test: NodeTest): string | undefined {
  const hooks = test.hooks as Partial<NodeTest['hooks']> | undefined;
  return (
    METHODS.find((name) => typeof test[name] !== 'function') ??
    (['parent', 'concurrency', 'skipped', 'startTime', 'error'] as const).find((name) => !(name in test)) ??
    HOOK_KINDS.map((kind) => (Array.isArray(hooks?.[kind]) ? undefined : `hooks.${kind}`)).find(Boolean)
  );
}

function watchTests(onMade: (test: NodeTest) => void): { disable(): unknown } {
  return createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'Test') onMade(resource as NodeTest);
    },
  }).enable();
}

/** Calls back with the prototype of all tests when the first is made. Making one would start a report in any process. */
export function whenTestsExist(callback: (prototype: NodeTest) => void): void {
  const watch = watchTests((test) => {
    watch.disable();
    let prototype = test;
    while (Object.getPrototypeOf(prototype) !== AsyncResource.prototype) {
      prototype = Object.getPrototypeOf(prototype) as NodeTest;
    }
    callback(prototype);
  });
  // The root listens for this event. If it is there already, the file may define no further test.
  if (hasLoadedNodeTest() && process.listeners('beforeExit').some(({ name }) => name === 'exitHandler'))
    enclosingTest();
}

/** Finds the suite, test or root that the caller is in, by adding a hook to it. */
export function enclosingTest(): NodeTest | undefined {
  const made: NodeTest[] = [];
  const watch = watchTests((test) => made.push(test));
  try {
    nodeTest().after(() => {});
  } finally {
    watch.disable();
  }
  return made.at(-1)?.parentTest ?? undefined;
}
