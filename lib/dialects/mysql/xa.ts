import type { Work } from '../common/work';
import type { MysqlDriver } from './mysql-driver';

const TRANSACTION_IN_PROGRESS = 1568;
// Autocommit statements see what others commit, and lock no gaps against other scopes.
const ISOLATION = 'set transaction isolation level read committed';

/**
 * One connection's XA transactions. In one, the server itself refuses to commit: a procedure or a prepared statement
 * that would commit fails instead of leaking. It is never prepared, so it ends with the connection like any other.
 */
export class Xa {
  readonly #driver: MysqlDriver;
  #isMariaDb = false;
  /** Names our transactions apart from those of every other connection. */
  #xid: string | undefined;

  constructor(driver: MysqlDriver) {
    this.#driver = driver;
  }

  *start(): Work<void> {
    const start = `xa start ${(this.#xid ??= yield* this.#setUp())}`;
    try {
      yield* this.#together(ISOLATION, start);
    } catch (error) {
      if ((error as { errno?: number }).errno !== TRANSACTION_IN_PROGRESS) throw error;
      // With autocommit off, work from before the scope has left a transaction open. BEGIN would commit it, too.
      yield* this.#driver.execute('commit and no chain no release');
      yield* this.#together(ISOLATION, start);
    }
  }

  /** Resolves to the number of warnings. */
  rollback(): Work<number> {
    return this.#together(`xa end ${this.#xid}`, `xa rollback ${this.#xid}`);
  }

  *#setUp(): Work<string> {
    const [row] = yield* this.#driver.query('select version() as version, connection_id() as id');
    this.#isMariaDb = /mariadb/i.test(String(row?.version));
    // Without this, MySQL 8.0.29 and later allow no temporary table in an XA transaction.
    if (!this.#isMariaDb)
      yield* this.#driver.query('set @knex_sandbox_wait = null /*!80029 , session xa_detach_on_prepare = off */');
    return `'knex_sandbox_${Number(row?.id)}'`;
  }

  /** MariaDB takes both in one round trip. */
  *#together(first: string, second: string): Work<number> {
    if (this.#isMariaDb) return yield* this.#driver.execute(`begin not atomic ${first}; ${second}; end`);
    yield* this.#driver.execute(first);
    return yield* this.#driver.execute(second);
  }
}
