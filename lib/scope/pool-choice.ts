// All pools on a database share one connection. It should come from the pool whose user may do the most.
import { releaseIfIdle } from '../connection/leave-frame';
import { type Identity, type PinnedConnection, pinnedConnections } from '../connection/pinned-connection';
import { dialectOf } from '../dialects/dialect-of';
import { now } from '../dialects/common/work';
import type { KnexClient, KnexPool } from '../intercept/knex-internals';
import { realSleep } from '../support/real-time';
import { unobserved } from './context';
import { knownIdentity } from './database-identity';

/** A pool that a connection can be pinned from. */
export interface Source {
  client: KnexClient;
  pool: KnexPool;
  identity: Identity;
}

/** A read and its release take a few turns of the queue. A connection that is still lent after these is being held. */
const MOST_TURNS = 20;

/** For a pool, one with more rights that has had to share its connection. */
const betterSources = new WeakMap<KnexPool, Source>();

/** The asking pool, unless a target or a pool that it has met before has more rights on the same database. */
export function bestSource(
  asking: Source,
  targets: readonly { client: KnexClient; pool: KnexPool | undefined }[],
): Source {
  let best = asking;
  for (const { client, pool } of [betterSources.get(asking.pool) ?? asking, ...targets]) {
    if (!pool || pool === best.pool || pool.destroyed || client.pool !== pool) continue;
    const identity = knownIdentity(pool);
    if (identity?.database !== asking.identity.database) continue;
    if (dialectOf(client).hasMoreRights(identity.profile, best.identity.profile)) best = { client, pool, identity };
  }
  return best;
}

/** Gives back a connection with fewer rights than this pool's, if nothing has been done on it but reading. */
export async function makeWayFor({ client, pool, identity }: Source, pinned: PinnedConnection): Promise<void> {
  betterSources.set(pinned.pool, { client, pool, identity });
  for (let turn = 0; turn < MOST_TURNS && pinnedConnections.has(pinned); turn++) {
    if (pinned.frames.some(({ isDirty, hasSettings }) => isDirty || hasSettings)) return;
    if (await releaseIfIdle(pinned)) return;
    await pinned.exclusively(() => now(() => undefined));
    await unobserved(() => realSleep(1));
  }
}
