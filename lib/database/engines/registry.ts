import type { Engine } from '../../sql/syntax';
import { mysqlServers } from './mysql/dialect';
import { postgresServers } from './postgres/dialect';
import type { ServerDialect } from './common/server';
import { sqliteServers } from './sqlite/dialect';

export { defaultClient } from './sqlite/memory';

export const SERVER_DIALECTS: Readonly<Record<Engine, ServerDialect>> = {
  mysql: mysqlServers,
  postgres: postgresServers,
  sqlite: sqliteServers,
};
