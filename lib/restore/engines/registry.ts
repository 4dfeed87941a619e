import type { ConnectionSource } from '../../intercept/connection-source';
import type { KnexClient } from '../../intercept/knex-internals';
import type { Engine } from '../../sql/syntax';
import { engineOf } from '../../dialects/common/engine';
import { openMysqlAdapter } from './mysql/adapter';
import { openPostgresAdapter } from './postgres/adapter';
import type { RestoreAdapter } from './common/adapter';
import { openSqliteAdapter } from './sqlite/adapter';

const OPENERS: Record<Engine, (source: ConnectionSource<never>) => Promise<RestoreAdapter>> = {
  postgres: openPostgresAdapter,
  mysql: openMysqlAdapter,
  sqlite: openSqliteAdapter,
};

export function openRestoreAdapter(client: KnexClient, source: ConnectionSource): Promise<RestoreAdapter> {
  return OPENERS[engineOf(client)](source as ConnectionSource<never>);
}
