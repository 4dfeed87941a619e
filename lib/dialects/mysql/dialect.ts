import type { Dialect, TransactionRules } from '../common/dialect';
import { MysqlDriver } from './mysql-driver';
import { MysqlTransaction } from './outer-transaction';
import { describeMysql } from './statement-info';

const rules: TransactionRules = {
  snapshotByDefault: true,
  survivesFailedCommit: false,
  replacesSavepoints: true,
  scriptsAreAtomic: false,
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

const IDENTITY = `select concat_ws(' ', @@hostname, @@port, @@datadir, database()) as \`database\`, current_user() as session`;

export const mysql: Dialect<MysqlDriver> = {
  engine: 'mysql',
  rules,
  singleWriter: false,
  resultSettings: [
    'typeCast',
    'timezone',
    'dateStrings',
    'decimalNumbers',
    'supportBigNumbers',
    'bigNumberStrings',
    'charset',
    'multipleStatements',
    'rowsAsArray',
    'nestTables',
    'namedPlaceholders',
    'queryFormat',
    'jsonStrings',
    'bigIntAsNumber',
    'decimalAsNumber',
    'insertIdAsNumber',
  ],
  describe: describeMysql,
  driver: (client, connection) => new MysqlDriver(client, connection),
  *identify(driver) {
    const [row] = yield* driver.query(IDENTITY);
    return { database: String(row?.database), session: String(row?.session) };
  },
  outerTransaction: (driver) => new MysqlTransaction(driver),
  rowCount(query) {
    const rows = (query as { response?: [unknown[] | { affectedRows?: number }] }).response?.[0];
    return Array.isArray(rows) ? rows.length : rows?.affectedRows;
  },
};
