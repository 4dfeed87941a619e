import { Footprint } from '../connection/footprint';
import type { StatementInfo } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import type { KnexClient, KnexPool } from '../intercept/knex-internals';
import { identify } from './database-identity';
import { enterFrame } from './enter-frame';
import type { ScopeNode } from './scope-node';

/** Whether the statements call a routine that can write, such as `add_job()`. The catalog is read on the scope's connection. */
export async function callsWritingRoutine(
  infos: readonly StatementInfo[],
  scope: ScopeNode,
  client: KnexClient,
): Promise<boolean> {
  const calls = new Footprint();
  for (const routine of infos.flatMap(({ routines }) => routines)) calls.routines.add(routine.toLowerCase());
  const pool = client.pool as KnexPool;
  const identity = await identify(client, pool);
  const frame = await enterFrame({ scope, client, pool, identity, context: undefined });
  const { pinned } = frame;
  function* ask(): Work<boolean> {
    if (frame.hasLeft || pinned.lost) return false;
    yield* pinned.tables.load();
    return pinned.tables.written(calls).size > 0 || pinned.tables.isDynamic(calls);
  }
  return pinned.exclusively(ask);
}
