import type { ConnectionSource } from '../../intercept/connection-source';
import type { KnexClient } from '../../intercept/knex-internals';
import type { Engine } from '../../sql/syntax';
import { engineOf } from '../../dialects/common/engine';
import { openMysqlSnapshots } from './mysql/store';
import { openPostgresSnapshots } from './postgres/store';
import type { SnapshotStore } from './common/store';
import { openSqliteSnapshots } from './sqlite/store';

const OPENERS: Record<Engine, (source: ConnectionSource<never>) => Promise<SnapshotStore>> = {
  postgres: openPostgresSnapshots,
  mysql: openMysqlSnapshots,
  sqlite: openSqliteSnapshots,
};

export function openSnapshotStore(client: KnexClient, source: ConnectionSource): Promise<SnapshotStore> {
  return OPENERS[engineOf(client)](source as ConnectionSource<never>);
}
