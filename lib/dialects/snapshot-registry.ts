import type { KnexClient } from '../intercept/knex-internals';
import type { Engine } from '../sql/syntax';
import { engineOf } from './engine';
import { openMysqlSnapshots } from './mysql/snapshot';
import { openPostgresSnapshots } from './postgres/snapshot';
import type { ConnectionSource, SnapshotStore } from './snapshot';
import { openSqliteSnapshots } from './sqlite/snapshot';

const OPENERS: Record<Engine, (source: ConnectionSource<never>) => Promise<SnapshotStore>> = {
  postgres: openPostgresSnapshots,
  mysql: openMysqlSnapshots,
  sqlite: openSqliteSnapshots,
};

export function openSnapshotStore(client: KnexClient, source: ConnectionSource): Promise<SnapshotStore> {
  return OPENERS[engineOf(client)](source as ConnectionSource<never>);
}
