import { AsyncLocalStorage } from 'node:async_hooks';
import { isPromise } from 'node:util/types';
import type { Caller } from '../connection/owner';
import type { ScopeNode } from './scope-node';

/** One run of a runner's `before` or `after` hook. */
export interface HookOrigin {
  isRunning: boolean;
  /** How many of the runner's scopes had begun before it. */
  readonly round: number;
}

/** Where a piece of asynchronous work came from. */
export interface Context extends Caller {
  /** The scope in which it started, which may have ended since. */
  readonly scope: ScopeNode | undefined;
  /** The hook that started it, which may have finished since. */
  readonly hook: HookOrigin | undefined;
  /** It runs under `withoutScope`. */
  readonly outside: boolean;
  /** It answers an HTTP request. */
  readonly served: boolean;
  /** The `recordQueries` calls around it, outermost first; `undefined` for work that nothing may record. */
  readonly recordings: readonly object[] | undefined;
}

export const NO_CONTEXT: Context = {
  scope: undefined,
  hook: undefined,
  outside: false,
  served: false,
  recordings: [],
  inside: [],
  opening: undefined,
};

const UNOBSERVED: Context = { ...NO_CONTEXT, outside: true, recordings: undefined };
const storage = new AsyncLocalStorage<Context>();
const LAZY_STARTERS = ['then', 'stream', 'pipe'];

export function currentContext(): Context {
  return storage.getStore() ?? NO_CONTEXT;
}

export function runInContext<T>(context: Context, work: () => T): T {
  return storage.run(context, work);
}

/** Like `runInContext`, for work that may return a builder: that runs only when awaited, by then elsewhere. */
export function runWithContext<T>(changes: Partial<Context>, work: () => T): T {
  const context = { ...currentContext(), ...changes };
  const result = storage.run(context, work);
  const methods = result as Record<string, unknown> | undefined;
  if (typeof methods?.then === 'function' && !isPromise(result) && Object.isExtensible(result))
    startNextIn(context, methods);
  return result;
}

/** Only the next start: a builder can be run again, by another scope. */
function startNextIn(context: Context, builder: Record<string, unknown>): void {
  const starters = LAZY_STARTERS.filter((name) => typeof builder[name] === 'function');
  const originals = starters.map((name) => [name, Object.getOwnPropertyDescriptor(builder, name)] as const);
  for (const name of starters) {
    const start = builder[name] as (...args: unknown[]) => unknown;
    const value = (...args: unknown[]): unknown => {
      for (const [each, original] of originals) {
        if (original) Object.defineProperty(builder, each, original);
        else Reflect.deleteProperty(builder, each);
      }
      return storage.run(context, () => start.apply(builder, args));
    };
    Reflect.defineProperty(builder, name, { value, configurable: true, writable: true });
  }
}

/** A driver emits in the context in which its socket was opened, which may be anybody's. */
export function emitInContext(emitter: NodeJS.EventEmitter, context: Context): void {
  const emit = emitter.emit.bind(emitter);
  emitter.emit = (event, ...args: unknown[]) => storage.run(context, () => emit(event, ...args));
}

/** Runs work of ours outside every scope and recording. */
export function unobserved<T>(work: () => T): T {
  return runWithContext(UNOBSERVED, work);
}

/** Like `unobserved`, for work that opens a socket. That keeps its context for good, so the exemption must expire. */
export async function unobservedUntilDone<T>(work: () => Promise<T>): Promise<T> {
  const context = { ...UNOBSERVED };
  try {
    return await storage.run(context, work);
  } finally {
    Object.assign(context, NO_CONTEXT);
  }
}
