import type { KnexBuilder, KnexClient, KnexConnection, TransactionContainer } from './knex-internals';
import type { StatementRequest } from './statement-request';

/** What the rooms above are asked when knex wants a connection. Returning `undefined` leaves it to knex. */
export interface ConnectionInterceptor {
  /** `builder` is the statement that the connection is for; a transaction, or the application itself, has none. */
  acquire(client: KnexClient, builder: KnexBuilder | undefined): Promise<KnexConnection> | undefined;
  /** Whether the connection is taken care of, and must not go to the pool. */
  release(connection: KnexConnection): boolean;
  /** Resolves to whether a scope still needs one of the client's connections. */
  beforeDestroy(client: KnexClient): Promise<boolean> | undefined;
  /** Surrounds the opening of an outermost transaction. */
  transact(container: TransactionContainer, open: (container: TransactionContainer) => unknown): unknown;
  /** Calls `send` when the statement would not have to wait for the connection. */
  whenAdmitted(connection: KnexConnection, sql: string, send: () => Promise<unknown>): Promise<unknown>;
}

/** What the rooms above are asked about statements. */
export interface StatementInterceptor {
  /** Whether to note the line that makes a builder. */
  needsSite(isPlainQuery: boolean, inTransaction: boolean): boolean;
  watches(connection: KnexConnection): boolean;
  handle(request: StatementRequest): Promise<unknown>;
}

export type Interceptor = ConnectionInterceptor & StatementInterceptor;
