import type { Dialect, TransactionRules } from '../common/dialect';
import type { Driver, Fault } from '../common/driver';
import { driverNameOf } from '../common/engine';
import { BetterSqliteDriver } from './better-sqlite3-driver';
import { SqliteTransaction } from './outer-transaction';
import { identifySqlite, rightsOf, type SqliteProfile } from './profile';
import { describeSqlite } from './statement-info';
import { Sqlite3Driver } from './sqlite3-driver';

const fault = (message: string): Fault => ({ code: 'SQLITE_ERROR', errno: 1, message });

const rules: TransactionRules = {
  snapshotByDefault: true,
  survivesFailedCommit: true,
  replacesSavepoints: false,
  scriptsAreAtomic: false,
  rollsBackSettings: false,
  setTransaction: 'current',
  beginInside: fault('cannot start a transaction within a transaction'),
  savepointOutside: 'begin',
  endOutside: (type) => fault(`cannot ${type} - no transaction is active`),
  unknownSavepoint: (name) => fault(`no such savepoint: ${name}`),
};

export const sqlite: Dialect<Driver, SqliteProfile> = {
  engine: 'sqlite',
  rules,
  singleWriter: true,
  describe: describeSqlite,
  driver: (client, connection) =>
    new (driverNameOf(client) === 'sqlite3' ? Sqlite3Driver : BetterSqliteDriver)(client, connection),
  identify: identifySqlite,
  hasMoreRights: (profile, other) => rightsOf(profile) > rightsOf(other),
  outerTransaction: (driver, profile) => new SqliteTransaction(driver, profile),
  rowCount(query) {
    const { response, context } = query as { response?: unknown; context?: { changes?: number } };
    return Array.isArray(response) ? response.length : context?.changes;
  },
};
