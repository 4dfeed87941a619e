import type { Dialect } from '../dialects/common/dialect';
import { dialectOf, infoOf } from '../dialects/dialect-of';
import type { Control } from '../dialects/common/statement-info';
import { followTransaction } from '../dialects/transaction-state';
import type { CallSite } from '../intercept/call-site';
import type { StatementRequest } from '../intercept/statement-request';
import { currentContext } from '../scope/context';
import { checkoutOf } from '../connection/connection-proxy';
import { readSql, type Statement } from '../sql/read-sql';
import type { Verb } from '../sql/verb';
import { copyOf } from './copy';
import type { QueryEntry } from './recording';

/** The open transaction on each connection: begun by knex, or by raw SQL. */
const transactions = new WeakMap<object, { byKnex: boolean }>();

// Reading a stack costs more than the statement, so it waits until somebody asks.
const SITE = Symbol('site');
const LAZY_LOCATION: PropertyDescriptor & ThisType<{ [SITE]: CallSite }> = {
  enumerable: true,
  get(): string | undefined {
    return this[SITE].location;
  },
};

/** What a recording or a stub needs to know about a statement. */
export class ObservedStatement {
  readonly dialect: Dialect;
  readonly verb: Verb;
  readonly control: Control['type'] | undefined;
  /** Identifies the application's outermost transaction. */
  readonly transaction: object | undefined;
  readonly #request: StatementRequest;
  readonly #statements: readonly Statement[];
  readonly #site: CallSite;

  constructor(request: StatementRequest) {
    this.#request = request;
    this.dialect = dialectOf(request.client);
    this.#statements = readSql(request.sql, this.dialect.engine);
    // Of several statements, the first that does something speaks for the text.
    const main = this.#statements.find(({ verb }) => verb !== 'transaction') ?? this.#statements[0];
    this.verb = main?.verb ?? 'other';
    this.control = main && infoOf(main, this.dialect).control?.type;
    this.#site = (request.isControl ? currentContext().opening?.site : undefined) ?? request.site;
    this.transaction = this.#followTransaction();
  }

  entry(): QueryEntry {
    const { sql, bindings } = this.#request;
    const entry: Omit<QueryEntry, 'location'> = {
      sql,
      bindings: (Array.isArray(bindings) ? bindings : [bindings ?? []].flat()).map((value) => copyOf(value)),
      verb: this.verb,
      tables: [...new Set(this.#statements.flatMap(({ tables }) => tables))],
      durationMs: 0,
      rowCount: undefined,
      error: undefined,
      transaction: undefined,
      stubbed: false,
      engine: this.dialect.engine,
    };
    Object.defineProperty(entry, SITE, { value: this.#site });
    return Object.defineProperty(entry, 'location', LAZY_LOCATION) as QueryEntry;
  }

  #followTransaction(): object | undefined {
    const { connection, client } = this.#request;
    const session = checkoutOf(connection)?.session ?? connection;
    const byKnex = client.transacting === true;
    let open = transactions.get(session);
    // We may have missed its beginning or its end, when nothing was watching.
    if (open?.byKnex && !byKnex && connection.__knexTxId === undefined) open = undefined;
    if (byKnex) open ??= { byKnex };
    const { during, after } = followTransaction(this.#request, open, () => ({ byKnex }));
    if (after) transactions.set(session, after);
    else transactions.delete(session);
    return during;
  }
}
