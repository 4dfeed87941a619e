import type { KnexClient, KnexConnection } from '../intercept/knex-internals';
import type { Statement } from '../sql/read-sql';
import type { Dialect } from './common/dialect';
import type { Driver } from './common/driver';
import { type DriverName, driverNameOf } from './common/engine';
import { mysql } from './mysql/dialect';
import type { StatementInfo } from './common/statement-info';
import { postgres } from './postgres/dialect';
import { pglite } from './postgres/pglite-dialect';
import { sqlite } from './sqlite/dialect';

const DIALECTS: Record<DriverName, Dialect> = {
  sqlite3: sqlite,
  'better-sqlite3': sqlite,
  pg: postgres,
  pglite,
  mysql2: mysql,
  mysql,
  mariadb: mysql,
};
const drivers = new WeakMap<KnexConnection, Driver>();
const infos = new WeakMap<Statement, StatementInfo>();

export function dialectOf(client: KnexClient): Dialect {
  return DIALECTS[driverNameOf(client)];
}

export function driverOf(client: KnexClient, connection: KnexConnection): Driver {
  let driver = drivers.get(connection);
  if (!driver) {
    driver = dialectOf(client).driver(client, connection);
    drivers.set(connection, driver);
  }
  return driver;
}

export function infoOf(statement: Statement, dialect: Dialect): StatementInfo {
  let info = infos.get(statement);
  if (!info) {
    info = dialect.describe(statement);
    infos.set(statement, info);
  }
  return info;
}
