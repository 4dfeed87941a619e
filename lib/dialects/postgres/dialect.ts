import type { Dialect, TransactionRules } from '../common/dialect';
import type { Fault } from '../common/driver';
import { NodePostgresDriver } from './node-postgres-driver';
import { PostgresTransaction } from './outer-transaction';
import type { PgDriver } from './pg-driver';
import { outsideBlock, describePostgres } from './statement-info';

const rules: TransactionRules = {
  aborted: {
    code: '25P02',
    message: 'current transaction is aborted, commands ignored until end of transaction block',
  },
  snapshotByDefault: false,
  survivesFailedCommit: false,
  replacesSavepoints: false,
  scriptsAreAtomic: true,
  setTransaction: 'current',
  beginInside: 'ignore',
  savepointOutside: outsideBlock('SAVEPOINT'),
  endOutside: (type, chain) => (chain ? outsideBlock(`${type.toUpperCase()} AND CHAIN`) : undefined),
  unknownSavepoint(name, type, inTransaction): Fault {
    if (inTransaction) return { code: '3B001', message: `savepoint "${name}" does not exist` };
    return outsideBlock(type === 'release' ? 'RELEASE SAVEPOINT' : 'ROLLBACK TO SAVEPOINT');
  },
};

// The start time tells servers apart, by whatever host name or socket they are reached.
const IDENTITY = `select extract(epoch from pg_postmaster_start_time()) || ' ' || current_database() as database,
  current_user || ' ' || translate(current_setting('search_path'), '" ', '') as session`;

export const postgres: Dialect<PgDriver> = {
  engine: 'postgres',
  rules,
  singleWriter: false,
  resultSettings: ['types', 'options', 'statement_timeout', 'lock_timeout'],
  describe: describePostgres,
  driver: (client, connection) => new NodePostgresDriver(client, connection),
  *identify(driver) {
    const [row] = yield* driver.query(IDENTITY);
    return { database: String(row?.database), session: String(row?.session) };
  },
  outerTransaction: (driver) => new PostgresTransaction(driver),
  rowCount(query) {
    const { response } = query as { response?: { rowCount?: number | null } | { rowCount?: number | null }[] };
    return (Array.isArray(response) ? response.at(-1) : response)?.rowCount ?? undefined;
  },
};
