import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import type { Driver, Fault, ProxyTarget, Row } from '../common/driver';
import { driverError } from '../common/driver-error-shape';
import { sqlite3Errors } from './driver-errors';
import { callback, type Resume, type Work } from '../common/work';
import { sqlite3Proxy } from './sqlite3-proxy';
import { type Database, Sqlite3Statements } from './sqlite3-statements';

/** The `sqlite3` driver. */
export class Sqlite3Driver implements Driver {
  readonly #real: Database;
  readonly #statements: Sqlite3Statements;
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.#real = connection as unknown as Database;
    this.#statements = new Sqlite3Statements(this.#real);
  }

  *query(sql: string, bindings?: readonly unknown[]): Work<Row[]> {
    // `exec` makes one trip to the thread pool, where `all` makes two.
    if (bindings || /^(?:select|pragma)/.test(sql))
      return yield* callback<Row[]>((resume) => this.#statements.send('all', sql, [bindings ?? []], resume as Resume));
    yield* callback((resume) => this.#real.exec(sql, resume));
    return [];
  }

  error(fault: Fault): Error {
    return driverError(this.#client, sqlite3Errors.ofFault(fault));
  }

  proxy(target: ProxyTarget): object {
    return sqlite3Proxy(this.#real, this.#statements, target);
  }
}
