import type { KnexClient, KnexConnection, KnexPool } from './knex-internals';
import { patch } from './patch';

interface PoolMaker extends KnexClient {
  initializePool(config: unknown): void;
}

interface Connector {
  acquireRawConnection(): Promise<KnexConnection>;
}

const clients = new Set<WeakRef<KnexClient>>();
const collected = new FinalizationRegistry<WeakRef<KnexClient>>((reference) => clients.delete(reference));
const patchedConnectors = new WeakSet<Connector>();
const opened = new WeakSet<KnexConnection>();
const knownPools = new WeakSet<KnexPool>();
/** The id that a connection had when knex gave it back to a pool of the application. The next loan gives it another. */
const returnedIds = new WeakMap<KnexConnection, string | undefined>();
let surroundOpening = <T>(open: () => Promise<T>): Promise<T> => open();

/** Notes each client that gets a pool from now on. */
export function watchClients(base: KnexClient): void {
  patch(
    base as PoolMaker,
    'initializePool',
    (initializePool) =>
      function (this: PoolMaker, config) {
        initializePool.call(this, config);
        noteClient(this);
      },
  );
}

/** Has `surround` called around knex's opening of a connection, whose first statements come before it has an id. */
export function openConnectionsThrough(surround: typeof surroundOpening): void {
  surroundOpening = surround;
}

/** Notes a client, which may have been made before this package was loaded. */
export function noteClient(client: KnexClient): void {
  const { pool } = client;
  if (!pool || knownPools.has(pool)) return;
  knownPools.add(pool);
  const reference = new WeakRef(client);
  clients.add(reference);
  collected.register(client, reference);
  markOpenedConnections(client);
  if (!pool.creator) {
    const release = pool.release.bind(pool);
    pool.release = (connection) => {
      returnedIds.set(connection, connection.__knexUid);
      return release(connection);
    };
  }
}

function markOpenedConnections(client: KnexClient): void {
  let prototype = Object.getPrototypeOf(client) as Connector | null;
  while (prototype && !Object.hasOwn(prototype, 'acquireRawConnection'))
    prototype = Object.getPrototypeOf(prototype) as Connector | null;
  if (!prototype || patchedConnectors.has(prototype) || !/^(?:pg|mysql2?)$/.test(String(client.driverName))) return;
  patchedConnectors.add(prototype);
  patch(
    prototype,
    'acquireRawConnection',
    (open) =>
      async function (this: Connector) {
        const connection = await surroundOpening(() => open.call(this));
        // An imitation of the driver may return anything.
        if (typeof connection === 'object' && connection !== null) opened.add(connection);
        return connection;
      },
  );
}

/** Whether knex opened the connection, perhaps for no pool: that is how it cancels a statement. */
export function wasOpenedByKnex(connection: KnexConnection): boolean {
  return opened.has(connection);
}

/** The clients whose pools have not been destroyed. */
export function liveClients(): KnexClient[] {
  return [...clients].flatMap((reference) => {
    const client = reference.deref();
    return client?.pool && !client.pool.destroyed ? [client] : [];
  });
}

/** Whether a driver's connection is in knex's hands. One of a pool that knex shares with the application changes hands. */
export function isKnexConnection(connection: KnexConnection): boolean {
  return connection.__knexUid !== undefined && connection.__knexUid !== returnedIds.get(connection);
}

/** Whether somebody is waiting for a connection of the client's pool. */
export function isAcquiring({ pool }: KnexClient): boolean {
  return ((pool as { numPendingAcquires?(): number } | undefined)?.numPendingAcquires?.() ?? 0) > 0;
}

/** The settings of the client's connections, as far as they are known before the first is opened. */
export function settingsOf(client: KnexClient): Record<string, unknown> | undefined {
  const { connectionPool } = client.config as {
    connectionPool?: { options?: object; config?: { connectionConfig?: object } };
  };
  const settings = connectionPool
    ? (connectionPool.options ?? connectionPool.config?.connectionConfig)
    : client.connectionSettings;
  return (settings ?? undefined) as Record<string, unknown> | undefined;
}
