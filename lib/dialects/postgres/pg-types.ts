// What we use of the `pg` package, which is not installed with us.
import type { Resume } from '../common/work';

/** A statement of ours that waits to go with the next one. */
export interface DeferredStatement {
  sql: string;
  receive: ((value: string) => void) | undefined;
}

export interface PgProtocol {
  stream: { cork(): void; uncork(): void; write(bytes: Buffer): void };
  parsedStatements: Record<string, string | undefined>;
  parse(statement: Pick<PgQueryConfig, 'name' | 'text' | 'types'>): void;
  sync(): void;
  prependListener(event: 'readyForQuery', listener: (message: { status: string }) => void): void;
}

export interface PgResult {
  command: string | null;
  rows: Record<string, unknown>[];
}

export interface PgSubmittable {
  submit(protocol: PgProtocol): Error | null | void;
  handleCommandComplete(message: unknown, protocol: PgProtocol): void;
  handleReadyForQuery(protocol: PgProtocol): void;
  handleError(error: unknown, protocol: PgProtocol): void;
  callback?: unknown;
}

export interface PgQueryConfig {
  text: string;
  values?: unknown;
  name?: string;
  queryMode?: string;
  rows?: number;
  query_timeout?: number;
  types?: unknown;
  callback?: unknown;
}

export interface PgQuery extends PgSubmittable, PgQueryConfig {
  _result: PgResult;
  handleDataRow(message: { fields: unknown[] }): void;
  requiresPreparation(): boolean;
}

export interface PgModule {
  Query: new (config: PgQueryConfig, values: undefined, callback: Resume<PgResult>) => PgQuery;
}

export interface PgClient {
  connection: PgProtocol;
  connectionParameters: { query_timeout?: number | false };
  __knex__disposed?: unknown;
  query(query: PgSubmittable): unknown;
}

export interface ServerError extends Error {
  code: string;
  severity: string;
  position?: string;
  routine?: string;
}

export function isServerError(error: unknown): error is ServerError {
  return typeof (error as { severity?: unknown } | undefined)?.severity === 'string';
}
