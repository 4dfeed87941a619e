import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import { TransactionLost } from '../dialect';
import type { Driver, Fault, Gateway, Row } from '../driver';
import { faultError } from '../driver-errors';
import { callback, type Work } from '../work';
import { pgStandIn } from './pg-stand-in';
import type { PgClient, PgModule, PgQueryConfig, PgResult } from './pg-types';
import { isServerError, type PrefixedQuery, prefixedQueryClass } from './prefixed-query';

const AS_TEXT = { getTypeParser: () => String };

/** The `pg` driver. Statements of ours that return nothing are put off, and travel with the next one that is sent. */
export class PgDriver implements Driver {
  readonly real: PgClient;
  readonly #pg: PgModule;
  #deferred: string[] = [];
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.real = connection as PgClient;
    this.#pg = client.driver as PgModule;
  }

  defer(sql: string): void {
    this.#deferred.push(sql);
  }

  dropDeferred(): void {
    this.#deferred = [];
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
    const prefix = this.#deferred;
    this.#deferred = [];
    let query: PrefixedQuery | undefined;
    try {
      return yield* callback<PgResult>((resume) => {
        this.real.query((query = new (prefixedQueryClass(this.#pg))(config, prefix, resume)));
      });
    } catch (error) {
      throw this.#isFatal(error, query?.unfinished) ? new TransactionLost('', { cause: error }) : error;
    }
  }

  #takesPrefix({ name, text, values }: PgQueryConfig): boolean {
    // `pg` refuses these without sending, or would take our ParseComplete for that of the named statement.
    if (typeof text !== 'string' || (values && !Array.isArray(values))) return false;
    return !name || this.real.connection.parsedStatements[name] === text;
  }

  #isFatal(error: unknown, unfinished = 0): boolean {
    if (!isServerError(error)) return Boolean(this.real.__knex__disposed);
    return unfinished > 0 || error.severity === 'FATAL' || error.code.startsWith('57P');
  }

  emptyResult(command: string): PgResult {
    return Object.assign(new this.#pg.Query({ text: '' }, undefined, () => {})._result, { command });
  }

  error(fault: Fault): Error {
    return faultError(this.#client, fault);
  }

  standIn(gateway: Gateway): object {
    return pgStandIn(this, gateway);
  }
}
