import type { Knex } from 'knex';
import type { RecordedQuery } from './recorded-query';

/** The databases that a scope covers, each named by a knex instance that points at it. */
export type Target = Knex | readonly Knex[];

/**
 * Options for a scope. One inside another inherits `strict`, `lateQueries`, `otherConnections` and `clock`.
 *
 * @example
 * await withRollback(db, () => db('users').del(), { strict: true, resetSequences: true });
 */
export interface ScopeOptions {
  /** Fill `scope.queries`. */
  record?: boolean;
  /** Record BEGIN, COMMIT, SAVEPOINT and the like too. */
  transactionControl?: boolean;
  /** How many statements may be recorded before the scope fails. The default is 100,000. */
  maxQueries?: number;
  /** Make every warning an error. */
  strict?: boolean;
  /** Give each test the same generated ids. */
  resetSequences?: boolean;
  /** Whether work that an ended scope started is refused, or joins the scope that is running. */
  lateQueries?: 'refuse' | 'join';
  /**
   * What to do about the application's own `pg` and `mysql2` connections to a covered database: warn when one writes,
   * which is the default, have them join the scope, or leave them alone.
   */
  otherConnections?: 'warn' | 'join' | 'ignore';
  /** On PostgreSQL, whether `now()` moves with each transaction, as it really does, or stays at the scope's start. */
  clock?: 'moving' | 'frozen';
  /** What reports call this scope. The runners pass the test's title. */
  name?: string;
}

/**
 * A span of time in which database work joins a transaction that is rolled back.
 *
 * @example
 * await withRollback(db, async (scope) => {
 *   await db('users').insert({ email: 'ann@example.com' });
 *   assertQueryCount(scope.queries, 1);
 * }, { record: true });
 */
export interface Scope extends AsyncDisposable {
  /** The application's statements so far, in order. Reading it without the option `record` is an error. */
  readonly queries: readonly RecordedQuery[];
  /** Sent in the `x-knex-sandbox` header, it routes a request to this scope through `scopeMiddleware()`. */
  readonly token: string;
  /** Ends the scope and undoes its work. Rejects if the scope met a certain difference. A second call does nothing. */
  rollback(): Promise<void>;
  /** Throws what would make `rollback()` reject, as far as it is known yet. Each failure is thrown once. */
  verify(): void;
  /** Runs work as this scope's own, so that what it leaves running is recognised as late. */
  run<T>(work: () => T): T;
}
