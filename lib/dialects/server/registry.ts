import type { Engine } from '../../sql/syntax';
import { mysqlServers } from '../mysql/server/dialect';
import { postgresServers } from '../postgres/server/dialect';
import type { ServerDialect } from './server';
import { sqliteServers } from '../sqlite/server/dialect';

export { defaultClient } from '../sqlite/server/memory';

export const SERVER_DIALECTS: Readonly<Record<Engine, ServerDialect>> = {
  mysql: mysqlServers,
  postgres: postgresServers,
  sqlite: sqliteServers,
};
