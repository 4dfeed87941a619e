import type { Work } from '../common/work';
import type { MysqlDriver } from './mysql-driver';
import { isMysql8 } from './version';

const TRANSACTION_IN_PROGRESS = 1568;
// Autocommit statements see what others commit, and lock no gaps against other scopes. A session's read-only mode is imitated.
const MODES = 'set transaction isolation level read committed, read write';

/**
 * One connection's XA transactions. In one, the server itself refuses to commit: a procedure or a prepared statement
 * that would commit fails instead of leaking. It is never prepared, so it ends with the connection like any other.
 */
export class Xa {
  readonly #driver: MysqlDriver;
  #version = '';
  /** Names our transactions apart from those of every other connection. */
  #xid: string | undefined;
  #hasChangedDetach = false;

  constructor(driver: MysqlDriver) {
    this.#driver = driver;
  }

  get isMysql8(): boolean {
    return isMysql8(this.#version);
  }

  get isMariadb(): boolean {
    return /mariadb/i.test(this.#version);
  }

  *start(): Work<void> {
    this.#xid ??= yield* this.#setUp();
    const start = `xa start ${this.#xid}`;
    try {
      yield* this.#together(MODES, start);
    } catch (error) {
      if ((error as { errno?: number }).errno !== TRANSACTION_IN_PROGRESS) throw error;
      // With autocommit off, work from before the scope has left a transaction open. BEGIN would commit it, too.
      yield* this.#driver.execute('commit and no chain no release');
      yield* this.#together(MODES, start);
    }
  }

  /** Resolves to the number of warnings. */
  rollback(): Work<number> {
    return this.#together(`xa end ${this.#xid}`, `xa rollback ${this.#xid}`);
  }

  /**
   * MySQL 8.0.29 and later allow a temporary table in an XA transaction only while `xa_detach_on_prepare` is off.
   * Setting that takes a privilege, and no open transaction, so this one is rolled back and begun again.
   */
  *restartForTemporaryTables(): Work<boolean> {
    yield* this.rollback();
    try {
      yield* this.#driver.execute('set session xa_detach_on_prepare = off');
      this.#hasChangedDetach = true;
    } catch {
      // The user lacks SESSION_VARIABLES_ADMIN.
    }
    yield* this.start();
    return this.#hasChangedDetach;
  }

  *afterRollback(): Work<void> {
    if (this.#hasChangedDetach) yield* this.#driver.execute('set session xa_detach_on_prepare = on');
    this.#hasChangedDetach = false;
  }

  *#setUp(): Work<string> {
    const [row] = yield* this.#driver.query('select version() as version, connection_id() as id limit 1');
    this.#version = String(row?.version);
    return `'knex_sandbox_${Number(row?.id)}'`;
  }

  /** MariaDB takes both in one round trip. */
  *#together(first: string, second: string): Work<number> {
    if (this.isMariadb) return yield* this.#driver.execute(`begin not atomic ${first}; ${second}; end`);
    yield* this.#driver.execute(first);
    return yield* this.#driver.execute(second);
  }
}
