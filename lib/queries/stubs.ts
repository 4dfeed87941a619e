import { isNativeError } from 'node:util/types';
import { invalidArgument, kindOf } from '../support/arguments';
import { SandboxError } from '../support/errors';
import type { StatementRequest } from '../intercept/statement-request';
import { currentContext } from '../scope/context';
import { sendStatement } from '../scope/interceptor';
import { ownersOf, scopeOf } from '../scope/ownership';
import type { RecordedQuery } from '../scope/recorded-query';
import type { ScopeNode } from '../scope/scope-node';
import { type Matcher, parseMatcher } from './assertions/matcher';
import type { ObservedStatement } from './observed-statement';
import { TransactionNumbers } from './transaction-numbers';

/**
 * Answers a statement. `run()` sends the real one, and resolves to what the caller would have got.
 *
 * @example
 * const passThrough: Responder = (query, run) => run();
 */
export type Responder = (query: RecordedQuery, run: () => Promise<unknown>) => unknown;

export interface Stub {
  matches(query: RecordedQuery): boolean;
  respond: Responder;
  readonly order: number;
  /** The numbers that matchers see while this is the oldest stub and nothing records. */
  readonly transactionNumbers: TransactionNumbers;
}

const stubsByScope = new WeakMap<ScopeNode, Stub[]>();
let made = 0;

/**
 * Answers matching statements until the current scope ends; all others reach the database. The newest stub wins.
 * The answer is a value in the form the caller would get, an error to fail with, or a function that gives one or throws.
 *
 * @example
 * await withRollback(db, async () => {
 *   stubQuery({ verb: 'select', table: 'users' }, [{ id: 7 }]);
 *   stubQuery({ verb: 'insert' }, () => Promise.reject(databaseError(db, 'deadlock')));
 * });
 */
export function stubQuery(matcher: Matcher, responder: Responder): void;
export function stubQuery(matcher: Matcher, value: unknown): void;
export function stubQuery(matcher: Matcher, ...rest: unknown[]): void {
  const { matches } = parseMatcher('stubQuery', matcher);
  if (rest.length === 0) throw invalidArgument('stubQuery', 'expected a value or a function to answer with.');
  const scope = scopeOf(currentContext());
  if (!scope) {
    throw new SandboxError(
      'KNEX_SANDBOX_NO_SCOPE',
      'stubQuery: no scope is open, so the stub would never end. Call it in a test, or inside withRollback().',
    );
  }
  const [responder] = rest;
  const constant = (): unknown => (isNativeError(responder) ? Promise.reject(responder) : responder);
  const respond = typeof responder === 'function' ? (responder as Responder) : constant;
  const stub = { matches, respond, order: made++, transactionNumbers: new TransactionNumbers() };
  stubsByScope.set(scope, [...(stubsByScope.get(scope) ?? []), stub]);
}

/** The stubs of a scope and those around it, newest first. */
export function stubsOf(scope: ScopeNode | undefined): Stub[] {
  if (made === 0 || !scope || scope.state === 'closed') return [];
  return scope.lineage.flatMap((each) => stubsByScope.get(each) ?? []).sort((a, b) => b.order - a.order);
}

/** Whether a stub may be asked about what is sent from here. */
export function isStubbed(): boolean {
  return made > 0 && ownersOf(currentContext()).some((scope) => stubsOf(scope).length > 0);
}

/** Lets a stub answer. */
export async function answerWith(
  stub: Stub,
  query: RecordedQuery,
  request: StatementRequest,
  { control }: ObservedStatement,
): Promise<{ value: unknown; response: unknown }> {
  let ran = false;
  const run = (): Promise<unknown> => {
    ran = true;
    return request.resultOf(() => sendStatement(request));
  };
  let value: unknown;
  try {
    value = await stub.respond(query, run);
  } catch (error) {
    // A COMMIT that fails leaves nothing of its transaction, and knex sends nothing after it.
    if (!ran && (control === 'commit' || control === 'rollback')) await sendStatement(request.replacedBy('ROLLBACK'));
    throw reusable(error);
  }
  // Transaction control has no result to fake, and skipping it would leave knex and the database at odds.
  if (!ran && control) await run();
  if (request.stream && !Array.isArray(value))
    throw invalidArgument('stubQuery', `a stream needs an array of rows, got ${kindOf(value)}.`);
  return { value, response: request.answer(value) };
}

const originalMessages = new WeakMap<object, unknown>();

/** knex writes the statement into an error's message, each time a stub throws that same error. */
function reusable(error: unknown): unknown {
  if (typeof error !== 'object' || error === null) return new Error(String(error));
  if (originalMessages.has(error)) Reflect.set(error, 'message', originalMessages.get(error));
  else originalMessages.set(error, Reflect.get(error, 'message'));
  return error;
}
