// The one description of what we use of knex beyond its public types. It holds for knex 0.95 to 3.x.
import type { Knex } from 'knex';

/** A driver's connection, with the marks that knex leaves on it. */
export interface KnexConnection {
  __knexUid?: string;
  __knexTxId?: string;
  /** Makes the pool destroy the connection instead of lending it again. */
  __knex__disposed?: unknown;
}

/** A tarn pool. The optional parts may be missing: knex 3.3 also wraps the drivers' own pools. */
export interface KnexPool {
  max?: number;
  destroyed?: boolean;
  acquireTimeoutMillis?: number;
  creator?(): Promise<KnexConnection>;
  release(connection: KnexConnection): boolean;
  destroy(): Promise<unknown>;
}

/** A compiled statement. The dialect's `_query` writes `response` and `context` into it. */
export interface KnexQuery {
  sql: string;
  bindings?: unknown;
  method?: string;
  timeout?: number;
  queryContext?: unknown;
  response?: unknown;
  context?: unknown;
  output?: (...response: unknown[]) => unknown;
}

export type TransactionContainer = (trx: unknown) => unknown;

export interface KnexClient {
  dialect?: string;
  driverName?: string;
  driver?: unknown;
  version?: string;
  config: Knex.Config;
  connectionSettings?: Record<string, unknown>;
  pool?: KnexPool;
  _ownsPool?: boolean;
  transacting?: boolean;
  canCancelQuery?: boolean;
  /** Only knex-mock-client has it. */
  setTracker?: unknown;
  parameterize: unknown;
  _driver(): unknown;
  emit(event: string, ...parts: unknown[]): boolean;
  acquireConnection(): Promise<KnexConnection>;
  releaseConnection(connection: KnexConnection): Promise<unknown>;
  destroyRawConnection(connection: KnexConnection): Promise<unknown>;
  destroy(callback?: (error?: unknown) => void): Promise<unknown>;
  cancelQuery(connection: KnexConnection): Promise<unknown>;
  transaction(container: TransactionContainer, config: unknown, outer: unknown): unknown;
  queryBuilder(): KnexBuilder;
  schemaBuilder(): KnexBuilder;
  raw(...parts: unknown[]): KnexBuilder;
  runner(builder: object): KnexRunner;
  query(connection: KnexConnection, query: KnexQuery | string): Promise<unknown>;
  stream(
    connection: KnexConnection,
    query: KnexQuery,
    stream: NodeJS.ReadWriteStream,
    options: unknown,
  ): Promise<unknown>;
  _query(connection: KnexConnection, query: KnexQuery): Promise<unknown>;
  _stream(
    connection: KnexConnection,
    query: KnexQuery,
    stream: NodeJS.ReadWriteStream,
    options: unknown,
  ): Promise<unknown>;
  processResponse(response: unknown, runner: KnexRunner): unknown;
  postProcessResponse(response: unknown, queryContext: unknown): unknown;
}

export interface KnexBuilder {
  toSQL(): KnexQuery | KnexQuery[];
  queryContext(): unknown;
}

export interface KnexRunner {
  client: KnexClient;
  builder: KnexBuilder;
  connection: KnexConnection;
  query(query: KnexQuery): Promise<unknown>;
  ensureConnection(work: (runner: KnexRunner, stream?: unknown) => unknown, stream?: unknown): Promise<unknown>;
}

export function clientOf(knex: Knex): KnexClient {
  return knex.client as KnexClient;
}

/** Whether this is a knex instance or transaction, from any copy of knex. */
export function isKnex(value: unknown): value is Knex {
  if (typeof value !== 'function') return false;
  return typeof (value as { client?: Partial<KnexClient> }).client?.acquireConnection === 'function';
}
