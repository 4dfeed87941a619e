import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import { TransactionLost } from '../common/dialect';
import type { Driver, Fault, ProxyTarget, Row } from '../common/driver';
import { driverError } from '../common/driver-error-shape';
import { Catalog } from './catalog';
import { pgErrors } from './driver-errors';
import { callback, type Work } from '../common/work';
import { pgProxy } from './pg-proxy';
import { isServerError, type PgClient, type PgModule, type PgQueryConfig, type PgResult } from './pg-types';
import { type PrefixedQuery, prefixedQueryClass } from './prefixed-query';

const AS_TEXT = { getTypeParser: () => String };

/** The `pg` driver. Statements of ours that return nothing are put off, and travel with the next one that is sent. */
export class PgDriver implements Driver {
  readonly real: PgClient;
  readonly catalog = new Catalog(this);
  readonly #pg: PgModule;
  #deferred: string[] = [];
  readonly #client: KnexClient;
  /** As the server last said; `I` is outside a transaction. Unknown while a packet is under way. */
  #status: string | undefined;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.real = connection as PgClient;
    this.#pg = client.driver as PgModule;
    this.real.connection.prependListener('readyForQuery', ({ status }) => (this.#status = status));
  }

  get hasLeftTransaction(): boolean {
    return this.#status === 'I' && this.#deferred.length === 0;
  }

  defer(sql: string): void {
    this.#deferred.push(sql);
  }

  /** Sends nothing if even BEGIN was still put off, since the server would warn. */
  *rollback(): Work<void> {
    const hasBegun = !this.#deferred[0]?.startsWith('begin');
    this.#deferred = [];
    if (hasBegun) yield* this.query('rollback');
  }

  *flush(): Work<void> {
    const last = this.#deferred.pop();
    if (last !== undefined) yield* this.ours(last);
  }

  /** Every value comes as text. */
  *query(text: string, values?: readonly unknown[], name?: string): Work<Row[]> {
    return (yield* this.send({ text, values, name, types: AS_TEXT })).rows;
  }

  /** A statement of ours with no savepoint to fall back to. */
  *ours(text: string, values?: readonly unknown[]): Work<Row[]> {
    try {
      return yield* this.query(text, values);
    } catch (cause) {
      throw cause instanceof TransactionLost ? cause : new TransactionLost('', { cause });
    }
  }

  *send(config: PgQueryConfig): Work<PgResult> {
    if (!this.#takesPrefix(config)) yield* this.flush();
    let query: PrefixedQuery | undefined;
    try {
      return yield* callback<PgResult>((resume) => {
        this.#submit((query = new (prefixedQueryClass(this.#pg))(config, this.#takeDeferred, resume)));
      });
    } catch (error) {
      throw this.lossOr(error, query?.unfinished);
    }
  }

  /** The error, or the loss of the transaction if that is what it means. `unfinished` statements of ours came first. */
  lossOr(error: unknown, unfinished = 0): unknown {
    const isFatal = isServerError(error)
      ? unfinished > 0 || error.severity === 'FATAL' || error.code.startsWith('57P')
      : this.real.__knex__disposed;
    return isFatal ? new TransactionLost('', { cause: error }) : error;
  }

  readonly #takeDeferred = (): string[] => {
    const deferred = this.#deferred;
    this.#deferred = [];
    this.#status = undefined;
    return deferred;
  };

  /** We must hear how every statement ends, so `query_timeout` is left to the proxy. */
  #submit(query: PrefixedQuery): void {
    const parameters = this.real.connectionParameters;
    const timeout = parameters.query_timeout;
    if (!timeout) return void this.real.query(query);
    parameters.query_timeout = false;
    try {
      this.real.query(query);
    } finally {
      parameters.query_timeout = timeout;
    }
  }

  #takesPrefix({ name, text, values }: PgQueryConfig): boolean {
    // `pg` refuses these without sending, or would take our ParseComplete for that of the named statement.
    if (typeof text !== 'string' || (values && !Array.isArray(values))) return false;
    return !name || this.real.connection.parsedStatements[name] === text;
  }

  emptyResult(command: string): PgResult {
    return Object.assign(new this.#pg.Query({ text: '' }, undefined, () => {})._result, { command });
  }

  error(fault: Fault): Error {
    return driverError(this.#client, pgErrors.ofFault(fault));
  }

  proxy(target: ProxyTarget): object {
    return pgProxy(this, target);
  }
}
