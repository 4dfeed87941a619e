import { AsyncLocalStorage } from 'node:async_hooks';
import { isPromise } from 'node:util/types';
import type { Flow } from './flow';
import type { ScopeNode } from './scope-node';

/** Where a piece of asynchronous work came from. */
export interface Context {
  /** The scope in which it started, which may have ended since. */
  readonly scope: ScopeNode | undefined;
  /** It runs under `withoutScope`. */
  readonly outside: boolean;
  /** It answers an HTTP request. */
  readonly served: boolean;
  /** The `recordQueries` calls around it, outermost first; `undefined` for work that nothing may record. */
  readonly recordings: readonly object[] | undefined;
  /** Transactions whose callbacks started it. */
  readonly inside: readonly Flow[];
  /** Transactions that were asked for earlier in the same line of work. */
  readonly after: readonly Flow[];
  /** The transaction that knex is opening or closing. */
  readonly opening: Flow | undefined;
}

export const NO_CONTEXT: Context = {
  scope: undefined,
  outside: false,
  served: false,
  recordings: [],
  inside: [],
  after: [],
  opening: undefined,
};

const storage = new AsyncLocalStorage<Context>();
const LAZY_STARTERS = ['then', 'stream', 'pipe'];

export function currentContext(): Context {
  return storage.getStore() ?? NO_CONTEXT;
}

/** Changes the context for the rest of the current tick, and all that it starts. */
export function enterContext(context: Context): void {
  storage.enterWith(context);
}

export function runInContext<T>(context: Context, work: () => T): T {
  return storage.run(context, work);
}

/** Like `runInContext`, for work that may return a builder: that runs only when awaited, by then elsewhere. */
export function runWithContext<T>(changes: Partial<Context>, work: () => T): T {
  const context = { ...currentContext(), ...changes };
  const result = storage.run(context, work);
  const methods = result as Record<string, unknown> | undefined;
  if (typeof methods?.then !== 'function' || isPromise(result) || !Object.isExtensible(result)) return result;
  for (const name of LAZY_STARTERS) {
    const start = methods[name];
    if (typeof start !== 'function') continue;
    const value = (...args: unknown[]): unknown => storage.run(context, () => start.apply(result, args) as unknown);
    Object.defineProperty(result, name, { value, configurable: true, writable: true });
  }
  return result;
}

/** Runs work of ours outside every scope and recording. */
export function unobserved<T>(work: () => T): T {
  return runWithContext({ ...NO_CONTEXT, outside: true, recordings: undefined }, work);
}
