import { checkCallback } from '../support/arguments';
import { currentContext, runWithContext } from './context';
import { openHookScope, runInScope } from './open-scope';
import { scopeOf } from './ownership';
import type { Scope, ScopeOptions, Target } from './scope';
import { scopeRequest, withCallback, withoutCallback } from './scope-arguments';

export { scopeMiddleware } from './middleware';
export type { RecordedQuery } from './recorded-query';
export type { Scope, ScopeOptions, Target } from './scope';

/**
 * Runs a callback in a scope, and rolls back all that it did. Resolves to its value, or rejects with its error.
 * Without a target, the scope covers every knex instance.
 *
 * @example
 * const count = await withRollback(db, async () => {
 *   await db('users').insert({ email: 'ann@example.com' });
 *   return db('users').count();
 * });
 */
export function withRollback<T>(callback: (scope: Scope) => T, options?: ScopeOptions): Promise<Awaited<T>>;
export function withRollback<T>(
  target: Target | undefined,
  callback: (scope: Scope) => T,
  options?: ScopeOptions,
): Promise<Awaited<T>>;
export async function withRollback<T>(...args: unknown[]): Promise<Awaited<T>> {
  const { target, callback, options } = withCallback<(scope: Scope) => T>('withRollback', args);
  return await runInScope(scopeRequest('withRollback', target, options), callback);
}

/**
 * Opens a scope that lasts until its `rollback()`, for a runner's hooks or `await using`.
 * All work joins it, and a second one goes inside it: tests that overlap need `withRollback`.
 *
 * @example
 * const scope = await beginScope(db);
 * await db('users').del();
 * await scope.rollback();
 */
export function beginScope(options?: ScopeOptions): Promise<Scope>;
export function beginScope(target: Target | undefined, options?: ScopeOptions): Promise<Scope>;
export async function beginScope(...args: unknown[]): Promise<Scope> {
  const { target, options } = withoutCallback(args);
  return await openHookScope(scopeRequest('beginScope', target, options));
}

/**
 * Runs a callback outside every scope: its work uses real connections, and really commits.
 *
 * @example
 * await withRollback(db, async () => {
 *   await db('users').del();
 *   const committed = await withoutScope(() => db('users').count());
 * });
 */
export function withoutScope<T>(callback: () => T): T {
  checkCallback('withoutScope', callback);
  return runWithContext({ scope: undefined, outside: true }, callback);
}

/**
 * The scope that a statement sent from here would join, if there is one.
 *
 * @example
 * const headers = { 'x-knex-sandbox': currentScope()?.token ?? '' };
 */
export function currentScope(): Scope | undefined {
  return scopeOf(currentContext());
}
