import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import { TransactionLost } from '../common/dialect';
import type { ProxyTarget, Row } from '../common/driver';
import { callback, type Work } from '../common/work';
import { PgDriver } from './pg-driver';
import { pgProxy } from './pg-proxy';
import {
  type DeferredStatement,
  isServerError,
  type PgClient,
  type PgModule,
  type PgQueryConfig,
  type PgResult,
  type PgSubmittable,
} from './pg-types';
import { prefixedQueryClass } from './prefixed-query';

const AS_TEXT = { getTypeParser: () => String };

/** The `pg` package. Deferred statements travel in the packet of the next statement, and cost no round trip. */
export class NodePostgresDriver extends PgDriver {
  readonly real: PgClient;
  readonly #pg: PgModule;
  /** As the server last said; `I` is outside a transaction. Unknown while a packet is under way. */
  #status: string | undefined;

  constructor(client: KnexClient, connection: KnexConnection) {
    super(client);
    this.real = connection as PgClient;
    this.#pg = client.driver as PgModule;
    this.real.connection.prependListener('readyForQuery', ({ status }) => {
      this.#status = status;
    });
  }

  get hasLeftTransaction(): boolean {
    return this.#status === 'I' && this.deferred.length === 0;
  }

  *query(text: string, values?: readonly unknown[], name?: string): Work<Row[]> {
    return (yield* this.send({ text, values, name, types: AS_TEXT })).rows;
  }

  *send(config: PgQueryConfig): Work<PgResult> {
    if (!this.#takesPrefix(config)) yield* this.flush();
    const PrefixedQuery = prefixedQueryClass(this.#pg);
    let query: InstanceType<typeof PrefixedQuery> | undefined;
    try {
      return yield* callback<PgResult>((resume) => {
        query = new PrefixedQuery(config, this.#takeDeferred, resume);
        this.#submit(query);
      });
    } catch (error) {
      throw this.lossOr(error, query?.unfinished);
    }
  }

  /** Sends another text in place of the config's. A name keeps its own text, since it outlives the scope. */
  *sendInstead(config: PgQueryConfig, text: string): Work<PgResult> {
    if (!config.name) return yield* this.send({ ...config, text });
    const prepared = this.real.connection.parsedStatements[config.name];
    // `pg` has an error of its own for a name that is used with a second text, or with none.
    const isValid = prepared === undefined ? Boolean(config.text) : !config.text || config.text === prepared;
    if (!isValid) return yield* this.send(config);
    if (prepared === undefined) yield* this.#prepare(config);
    return yield* this.send({ ...config, text, name: undefined, queryMode: 'extended' });
  }

  /** Prepares a named statement without running it. `pg` notes the name when the server confirms it. */
  *#prepare({ name, text, types }: PgQueryConfig): Work<void> {
    yield* this.flush();
    try {
      yield* callback<void>((resume) => {
        const parse: PgSubmittable & PgQueryConfig = {
          name,
          text,
          submit(protocol) {
            protocol.parse({ name, text, types });
            protocol.sync();
          },
          handleCommandComplete() {},
          handleReadyForQuery: () => resume(null),
          handleError: (error) => resume(error),
        };
        this.#submit(parse);
      });
    } catch (error) {
      throw this.lossOr(error);
    }
  }

  /** The error, or the loss of the transaction if that is what it means. `unfinished` statements of ours came first. */
  lossOr(error: unknown, unfinished = 0): unknown {
    const isFatal = isServerError(error)
      ? unfinished > 0 || error.severity === 'FATAL' || error.code.startsWith('57P')
      : this.real.__knex__disposed;
    return isFatal ? new TransactionLost('', { cause: error }) : error;
  }

  readonly #takeDeferred = (): DeferredStatement[] => {
    const { deferred } = this;
    this.deferred = [];
    this.#status = undefined;
    return deferred;
  };

  /** We must hear how every statement ends, so `query_timeout` is left to the proxy. */
  #submit(query: PgSubmittable): void {
    const parameters = this.real.connectionParameters;
    const timeout = parameters.query_timeout;
    if (timeout) parameters.query_timeout = false;
    try {
      this.real.query(query);
    } finally {
      if (timeout) parameters.query_timeout = timeout;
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

  proxy(target: ProxyTarget): object {
    return pgProxy(this, target);
  }
}
