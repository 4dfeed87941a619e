import { openHookScope, runInScope } from '../scope/open-scope';
import type { Scope, ScopeOptions, Target } from '../scope/scope';
import { type ScopeRequest, scopeRequest, withCallback, withoutCallback } from '../scope/scope-arguments';
import { BASELINE_OPTIONS, type BaselineOptions } from './options';
import { ScopeRestorer } from './scope-restorer';

/**
 * The options of every scope, and those that guard a database against being rewritten by mistake.
 *
 * @example
 * await withRestore(db, () => db('users').del(), { allowDatabase: 'ci_build', record: true });
 */
export interface RestoreOptions extends ScopeOptions, BaselineOptions {}

function restoreRequest(caller: string, target: unknown, options: unknown): ScopeRequest {
  const request = scopeRequest(caller, target, options, BASELINE_OPTIONS);
  return { ...request, restorer: new ScopeRestorer(request.options as RestoreOptions) };
}

/**
 * Runs a callback on real connections that really commit, and then puts the database back as it was, seeded rows
 * included. Resolves to its value, or rejects with its error. For what a rollback cannot serve: locks, NOTIFY,
 * MySQL's DDL, other processes. Name the target if another process may write before this one does.
 *
 * @example
 * await withRestore(db, async () => {
 *   const worker = await db.transaction();
 *   await worker('users').forUpdate().first();
 *   await worker.commit();
 * });
 */
export function withRestore<T>(callback: (scope: Scope) => T, options?: RestoreOptions): Promise<Awaited<T>>;
export function withRestore<T>(
  target: Target | undefined,
  callback: (scope: Scope) => T,
  options?: RestoreOptions,
): Promise<Awaited<T>>;
export async function withRestore<T>(...args: unknown[]): Promise<Awaited<T>> {
  const { target, callback, options } = withCallback<(scope: Scope) => T>('withRestore', args);
  return await runInScope(restoreRequest('withRestore', target, options), callback);
}

/**
 * `withRestore` for a runner's hooks or `await using`. The scope's `rollback()` puts the database back.
 *
 * @example
 * const scope = await beginRestore(db);
 * await db('users').del();
 * await scope.rollback();
 */
export function beginRestore(options?: RestoreOptions): Promise<Scope>;
export function beginRestore(target: Target | undefined, options?: RestoreOptions): Promise<Scope>;
export async function beginRestore(...args: unknown[]): Promise<Scope> {
  const { target, options } = withoutCallback(args);
  return await openHookScope(restoreRequest('beginRestore', target, options));
}
