import { realpathSync } from 'node:fs';
import type { Dialect, TransactionRules } from '../common/dialect';
import type { Fault } from '../common/driver';
import { driverNameOf } from '../common/engine';
import { BetterSqliteDriver } from './better-sqlite3-driver';
import { SqliteTransaction } from './outer-transaction';
import { describeSqlite } from './statement-info';
import { Sqlite3Driver } from './sqlite3-driver';

const fault = (message: string): Fault => ({ code: 'SQLITE_ERROR', errno: 1, message });

const rules: TransactionRules = {
  snapshotByDefault: true,
  survivesFailedCommit: true,
  replacesSavepoints: false,
  scriptsAreAtomic: false,
  setTransaction: 'current',
  beginInside: fault('cannot start a transaction within a transaction'),
  savepointOutside: 'begin',
  endOutside: (type) => fault(`cannot ${type} - no transaction is active`),
  unknownSavepoint: (name) => fault(`no such savepoint: ${name}`),
};

export const sqlite: Dialect = {
  engine: 'sqlite',
  rules,
  singleWriter: true,
  resultSettings: ['options'],
  describe: describeSqlite,
  driver: (client, connection) =>
    new (driverNameOf(client) === 'sqlite3' ? Sqlite3Driver : BetterSqliteDriver)(client, connection),
  *identify(driver, client) {
    const [main] = yield* driver.query('pragma database_list');
    const uri = String(client.connectionSettings?.filename);
    const sharedMemory = /^file:.*[?&]cache=shared/.test(uri) ? uri : undefined;
    return { database: main?.file ? realpathSync(main.file as string) : sharedMemory, session: '' };
  },
  outerTransaction: (driver) => new SqliteTransaction(driver),
  rowCount(query) {
    const { response, context } = query as { response?: unknown; context?: { changes?: number } };
    return Array.isArray(response) ? response.length : context?.changes;
  },
};
