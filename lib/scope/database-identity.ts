import type { Identity } from '../connection/pinned-connection';
import type { DatabaseIdentity } from '../dialects/common/dialect';
import { dialectOf, driverOf } from '../dialects/dialect-of';
import { promised } from '../dialects/common/work';
import { acquireWatchingAfterCreate } from '../intercept/after-create';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import { acquireReal } from './real-connections';

const known = new WeakMap<KnexPool, Identity>();
const asking = new WeakMap<KnexPool, Promise<Identity>>();
let privateDatabases = 0;

export function knownIdentity(pool: KnexPool): Identity | undefined {
  return known.get(pool);
}

/**
 * Which database a pool points at, and what its connections are set to. We ask one of its connections, once, because the settings cannot tell:
 * they may be a function, a URL, environment variables, another name for the host, or changed by `afterCreate`.
 */
export function identify(client: KnexClient, pool: KnexPool): Promise<Identity> {
  let answer = asking.get(pool);
  if (!answer) {
    answer = ask(client, pool);
    asking.set(pool, answer);
    answer.catch(() => asking.delete(pool));
  }
  return answer;
}

async function ask(client: KnexClient, pool: KnexPool): Promise<Identity> {
  const dialect = dialectOf(client);
  const acquire = (): Promise<KnexConnection> => acquireReal(client);
  // Only a server has custom settings and variables, and a second connection to spare.
  const { connection, sent } = dialect.singleWriter
    ? { connection: await acquire(), sent: [] }
    : await acquireWatchingAfterCreate(client, pool, acquire);
  let answer: DatabaseIdentity;
  try {
    answer = await promised(dialect.identify(driverOf(client, connection), client, sent));
  } finally {
    pool.release(connection);
  }
  const database = `${dialect.engine} ${answer.database ?? ++privateDatabases}`;
  const identity = {
    database,
    profile: answer.profile,
    isPrivate: answer.isPrivate ?? answer.database === undefined,
  };
  known.set(pool, identity);
  return identity;
}
