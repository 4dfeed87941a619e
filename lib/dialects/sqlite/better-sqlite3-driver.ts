import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import type { Driver, Fault, ProxyTarget, Row } from '../common/driver';
import { driverError } from '../common/driver-error-shape';
import { betterSqlite3Errors } from './driver-errors';
import { now, type Work } from '../common/work';
import { BetterSqliteProxy, type Database, type Statement } from './better-sqlite3-proxy';

const MOST_PREPARED = 50;

/** The `better-sqlite3` driver. */
export class BetterSqliteDriver implements Driver {
  readonly synchronous = true;
  readonly #real: Database;
  readonly #prepared = new Map<string, Statement>();
  readonly #preparedForKnex = new Map<string, Statement>();
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.#real = connection as unknown as Database;
  }

  query(sql: string, bindings: readonly unknown[] = []): Work<Row[]> {
    return now(() => {
      const statement = this.#prepare(sql);
      if (statement.reader) return statement.all(bindings) as Row[];
      statement.run(bindings);
      return [];
    });
  }

  #prepare(sql: string): Statement {
    // A pragma does its work while it is prepared.
    if (sql.startsWith('pragma')) return this.#real.prepare(sql);
    let statement = this.#prepared.get(sql);
    if (!statement) {
      if (this.#prepared.size >= MOST_PREPARED) this.#prepared.clear();
      statement = this.#real.prepare(sql);
      this.#prepared.set(sql, statement);
    }
    return statement;
  }

  error(fault: Fault): Error {
    return driverError(this.#client, betterSqlite3Errors.ofFault(fault));
  }

  proxy(target: ProxyTarget): object {
    return new BetterSqliteProxy(this.#real, target, () => this.#prepare('select 1').run(), this.#preparedForKnex);
  }
}
