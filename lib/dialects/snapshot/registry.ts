import type { ConnectionSource } from '../../intercept/connection-source';
import type { KnexClient } from '../../intercept/knex-internals';
import type { Engine } from '../../sql/syntax';
import { engineOf } from '../engine';
import { openMysqlSnapshots } from '../mysql/snapshot/store';
import { openPostgresSnapshots } from '../postgres/snapshot/store';
import type { SnapshotStore } from './store';
import { openSqliteSnapshots } from '../sqlite/snapshot/store';

const OPENERS: Record<Engine, (source: ConnectionSource<never>) => Promise<SnapshotStore>> = {
  postgres: openPostgresSnapshots,
  mysql: openMysqlSnapshots,
  sqlite: openSqliteSnapshots,
};

export function openSnapshotStore(client: KnexClient, source: ConnectionSource): Promise<SnapshotStore> {
  return OPENERS[engineOf(client)](source as ConnectionSource<never>);
}
