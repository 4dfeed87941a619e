import type { DatabaseIdentity, Wire } from '../../dialects/dialect';
import { dialectOf } from '../../dialects/dialect-of';
import { promised } from '../../dialects/work';
import type { KnexClient, KnexConnection, KnexPool } from '../../intercept/knex-internals';
import { acquireReal } from './real-connections';

export interface Identity {
  readonly database: string;
  /** Equal for pools that can share a pinned connection. */
  readonly key: string;
  /** Nothing but the pool's own connection can reach the database, as with SQLite in memory. */
  readonly isPrivate: boolean;
}

const wires = new WeakMap<KnexConnection, Wire>();
const known = new WeakMap<KnexPool, Identity>();
const asking = new WeakMap<KnexPool, Promise<Identity>>();
let privateDatabases = 0;

export function wireOf(client: KnexClient, connection: KnexConnection): Wire {
  let wire = wires.get(connection);
  if (!wire) wires.set(connection, (wire = dialectOf(client).wire(client, connection)));
  return wire;
}

export function knownIdentity(pool: KnexPool): Identity | undefined {
  return known.get(pool);
}

/**
 * Which database a pool points at. We ask one of its connections, once, because the settings cannot tell:
 * they may be a function, a URL, environment variables, another name for the host, or changed by `afterCreate`.
 */
export function identify(client: KnexClient, pool: KnexPool): Promise<Identity> {
  let answer = asking.get(pool);
  if (!answer) {
    asking.set(pool, (answer = ask(client, pool)));
    answer.catch(() => asking.delete(pool));
  }
  return answer;
}

async function ask(client: KnexClient, pool: KnexPool): Promise<Identity> {
  const connection = await acquireReal(client);
  let answer: DatabaseIdentity;
  try {
    answer = await promised(wireOf(client, connection).identify());
  } finally {
    pool.release(connection);
  }
  const database = `${dialectOf(client).engine} ${answer.database ?? ++privateDatabases}`;
  const identity = { database, key: `${database} ${answer.session}`, isPrivate: answer.database === undefined };
  known.set(pool, identity);
  return identity;
}
