import type { KnexClient } from '../../intercept/knex-internals';
import { TransactionLost } from '../common/dialect';
import type { Driver, Fault, ProxyTarget, Row } from '../common/driver';
import { driverError } from '../common/driver-error-shape';
import type { Work } from '../common/work';
import { Catalog } from './catalog';
import { pgErrors } from './driver-errors';
import type { DeferredStatement } from './pg-types';

/** A connection to PostgreSQL, by any driver. Statements of ours can be put off, and go with the next that is sent. */
export abstract class PgDriver implements Driver {
  readonly catalog = new Catalog(this);
  protected deferred: DeferredStatement[] = [];
  readonly #client: KnexClient;

  constructor(client: KnexClient) {
    this.#client = client;
  }

  /** Whether the server has said that the connection is outside a transaction. */
  abstract get hasLeftTransaction(): boolean;

  /** Every value comes as text. With a `name`, the driver may keep the statement prepared. */
  abstract query(text: string, values?: readonly unknown[], name?: string): Work<Row[]>;

  abstract proxy(target: ProxyTarget): object;

  /** `receive` is for a select of one value, which it gets as text. */
  defer(sql: string, receive?: (value: string) => void): void {
    this.deferred.push({ sql, receive });
  }

  /** Sends nothing if even BEGIN was still put off, since the server would warn. */
  *rollback(): Work<void> {
    const hasBegun = !this.deferred[0]?.sql.startsWith('begin');
    this.deferred = [];
    if (hasBegun) yield* this.endTransaction();
  }

  protected *endTransaction(): Work<void> {
    yield* this.query('rollback');
  }

  *flush(): Work<void> {
    const last = this.deferred.pop();
    if (!last) return;
    const [row] = yield* this.ours(last.sql);
    if (row) last.receive?.(Object.values(row)[0] as string);
  }

  /** A statement of ours with no savepoint to fall back to. */
  *ours(text: string, values?: readonly unknown[]): Work<Row[]> {
    try {
      return yield* this.query(text, values);
    } catch (cause) {
      throw cause instanceof TransactionLost ? cause : new TransactionLost('', { cause });
    }
  }

  error(fault: Fault): Error {
    return driverError(this.#client, pgErrors.ofFault(fault));
  }
}
