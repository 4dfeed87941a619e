import type { Dialect, TransactionRules } from '../common/dialect';
import type { Fault } from '../common/driver';
import { NodePostgresDriver } from './node-postgres-driver';
import { PostgresTransaction } from './outer-transaction';
import type { PgDriver } from './pg-driver';
import { hasMoreRights, identifyPostgres, type PostgresProfile } from './profile';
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
  rollsBackSettings: true,
  setTransaction: 'current',
  beginInside: 'ignore',
  savepointOutside: outsideBlock('SAVEPOINT'),
  endOutside: (type, chain) => (chain ? outsideBlock(`${type.toUpperCase()} AND CHAIN`) : undefined),
  unknownSavepoint(name, type, inTransaction): Fault {
    if (inTransaction) return { code: '3B001', message: `savepoint "${name}" does not exist` };
    return outsideBlock(type === 'release' ? 'RELEASE SAVEPOINT' : 'ROLLBACK TO SAVEPOINT');
  },
};

export const postgres: Dialect<PgDriver, PostgresProfile> = {
  engine: 'postgres',
  rules,
  singleWriter: false,
  describe: describePostgres,
  driver: (client, connection) => new NodePostgresDriver(client, connection),
  identify: (driver, _client, afterCreate) => identifyPostgres(driver, afterCreate),
  hasMoreRights,
  outerTransaction: (driver, profile) => new PostgresTransaction(driver, profile),
  rowCount(query) {
    const { response } = query as { response?: { rowCount?: number | null } | { rowCount?: number | null }[] };
    return (Array.isArray(response) ? response.at(-1) : response)?.rowCount ?? undefined;
  },
};
