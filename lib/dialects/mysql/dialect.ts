import type { Dialect, TransactionRules } from '../common/dialect';
import { MysqlDriver } from './mysql-driver';
import { MysqlTransaction } from './outer-transaction';
import { hasMorePrivileges } from './privileges';
import { identifyMysql, type MysqlProfile } from './profile';
import { describeMysql } from './statement-info';

const rules: TransactionRules = {
  snapshotByDefault: true,
  survivesFailedCommit: false,
  replacesSavepoints: true,
  scriptsAreAtomic: false,
  rollsBackSettings: false,
  setTransaction: {
    code: 'ER_CANT_CHANGE_TX_CHARACTERISTICS',
    errno: 1568,
    sqlState: '25001',
    message: "Transaction characteristics can't be changed while a transaction is in progress",
  },
  beginInside: 'commit',
  savepointOutside: 'ignore',
  endOutside: () => undefined,
  unknownSavepoint: (name) => ({
    code: 'ER_SP_DOES_NOT_EXIST',
    errno: 1305,
    sqlState: '42000',
    message: `SAVEPOINT ${name} does not exist`,
  }),
};

export const mysql: Dialect<MysqlDriver, MysqlProfile> = {
  engine: 'mysql',
  rules,
  singleWriter: false,
  describe: describeMysql,
  driver: (client, connection) => new MysqlDriver(client, connection),
  identify: identifyMysql,
  hasMoreRights: (profile, other) => hasMorePrivileges(profile.privileges, other.privileges),
  outerTransaction: (driver, profile) => new MysqlTransaction(driver, profile),
  rowCount(query) {
    const rows = (query as { response?: [unknown[] | { affectedRows?: number }] }).response?.[0];
    return Array.isArray(rows) ? rows.length : rows?.affectedRows;
  },
};
