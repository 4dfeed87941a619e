import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import { TransactionLost } from '../common/dialect';
import type { ProxyTarget, Row } from '../common/driver';
import { awaited, type Work } from '../common/work';
import { PgDriver } from './pg-driver';
import { isServerError } from './pg-types';
import { pgliteProxy } from './pglite-proxy';
import type { Pglite } from './pglite-types';

const NO_ACTIVE_TRANSACTION = '25P01';
let databases = 0;

/** A value as PostgreSQL reads it from text. */
function toText(value: unknown): string {
  if (!Array.isArray(value)) return value instanceof Date ? value.toISOString() : String(value);
  const quote = (item: unknown): string => `"${toText(item).replace(/["\\]/g, '\\$&')}"`;
  return `{${value.map((item) => (item === null || item === undefined ? 'NULL' : quote(item))).join()}}`;
}

function forEveryType(known: object, convert: (value: unknown) => string): object {
  return Object.fromEntries(Object.keys(known).map((type) => [type, convert]));
}

/** PGlite, which knex-pglite uses as its one connection. It runs in this process, so nothing is gained by packets. */
export class PgliteDriver extends PgDriver {
  /** PGlite's own flag is wrong after ROLLBACK TO in some versions, so `endTransaction` asks the engine. */
  readonly hasLeftTransaction = false;
  readonly real: Pglite;
  /** Several knex instances may be given one PGlite. They share its driver, and so this name. */
  readonly database: string;
  readonly #asText: object;

  constructor(client: KnexClient, connection: KnexConnection) {
    super(client);
    databases++;
    this.database = `pglite ${databases}`;
    this.real = connection as Pglite;
    this.#asText = {
      parsers: forEveryType(this.real.parsers, String),
      serializers: forEveryType(this.real.serializers, toText),
    };
  }

  *query(text: string, values?: readonly unknown[]): Work<Row[]> {
    if (values?.length) return (yield* this.send(() => this.real.query(text, values, this.#asText))).rows;
    const results = yield* this.send(() => this.real.exec(text, this.#asText));
    return results.at(-1)?.rows ?? [];
  }

  /** Runs what was put off, and then the call. */
  *send<T>(call: () => Promise<T>): Work<T> {
    yield* this.flush();
    try {
      return yield* awaited(call());
    } catch (error) {
      throw this.real.closed ? new TransactionLost('', { cause: error }) : error;
    }
  }

  override *flush(): Work<void> {
    const { deferred } = this;
    if (deferred.length === 0) return;
    this.deferred = [];
    try {
      const results = yield* awaited(this.real.exec(deferred.map(({ sql }) => sql).join(';\n'), this.#asText));
      deferred.forEach(({ receive }, index) => {
        const row = results[index]?.rows[0];
        if (row) receive?.(Object.values(row)[0] as string);
      });
    } catch (cause) {
      throw new TransactionLost('', { cause });
    }
  }

  /** Code that holds the PGlite object itself can commit on it. A savepoint fails if that has happened. */
  protected override *endTransaction(): Work<void> {
    try {
      yield* this.query('savepoint knex_sandbox_end; rollback');
    } catch (cause) {
      if (isServerError(cause) && cause.code === NO_ACTIVE_TRANSACTION) {
        throw new Error("a COMMIT or ROLLBACK on the PGlite object itself had ended the scope's transaction", {
          cause,
        });
      }
      yield* this.query('rollback');
    }
  }

  proxy(target: ProxyTarget): object {
    return pgliteProxy(this, target);
  }
}
