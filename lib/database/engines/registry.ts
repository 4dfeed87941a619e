import type { Engine } from '../../sql/syntax';
import { mysqlServers } from './mysql/adapter';
import { postgresServers } from './postgres/adapter';
import type { ServerAdapter } from './common/server';
import { sqliteServers } from './sqlite/adapter';

export { defaultClient } from './sqlite/memory';

export const SERVER_ADAPTERS: Readonly<Record<Engine, ServerAdapter>> = {
  mysql: mysqlServers,
  postgres: postgresServers,
  sqlite: sqliteServers,
};
