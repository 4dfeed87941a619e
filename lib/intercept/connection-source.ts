import type { KnexClient, KnexConnection, KnexPool } from './knex-internals';

export interface HeldConnection<Connection> {
  connection: Connection;
  release(): Promise<unknown>;
}

/** Ways to reach the application's database. Each gives the driver's own connection. */
export interface ConnectionSource<Connection = unknown> {
  /** A new connection, set up as the pool's are. */
  open(): Promise<HeldConnection<Connection>>;
  /** One of the pool's, or a new one if the pool has been destroyed. */
  borrow(): Promise<HeldConnection<Connection>>;
  borrowIdle(): Promise<HeldConnection<Connection>[]>;
  /** Opens another SQLite file with the same driver. */
  openFile(filename: string): Promise<HeldConnection<Connection>>;
}

interface Pool extends KnexPool {
  acquire(): { promise: Promise<KnexConnection> };
  release(connection: KnexConnection): boolean;
  numFree?(): number;
}

interface Connector extends KnexClient {
  acquireRawConnection(): Promise<KnexConnection>;
}

/** Goes to the pool itself, so no scope can take these connections for the test's. It outlives `destroy()`. */
export function connectionSource(client: KnexClient, knexPool: KnexPool): ConnectionSource {
  const pool = knexPool as Pool;
  const own = (connection: KnexConnection): HeldConnection<KnexConnection> => ({
    connection,
    release: () => client.destroyRawConnection(connection),
  });
  const acquire = async (): Promise<HeldConnection<KnexConnection>> => {
    const connection = await pool.acquire().promise;
    return { connection, release: () => Promise.resolve(pool.release(connection)) };
  };
  const open = async (): Promise<HeldConnection<KnexConnection>> => {
    if (pool.creator && client._ownsPool !== false) return own(await pool.creator());
    // A pool that the application made is the only way to its database. Our settings must not go back into it.
    const { connection } = await acquire();
    const release = (): Promise<unknown> => {
      connection.__knex__disposed = 'used by withRestore';
      return Promise.resolve(pool.release(connection));
    };
    return { connection, release };
  };
  return {
    open,
    borrow: () => (pool.destroyed ? open() : acquire()),
    borrowIdle: () => Promise.all(Array.from({ length: pool.destroyed ? 0 : (pool.numFree?.() ?? 0) }, acquire)),
    async openFile(filename) {
      const connectionSettings = { ...client.connectionSettings, filename };
      return own(
        await (Object.assign(Object.create(client), { connectionSettings }) as Connector).acquireRawConnection(),
      );
    },
  };
}

/** Whether a connection may be kept between tests. If so, the pool's end waits for `close`. */
export function closeWithPool(client: KnexClient, pool: KnexPool, close: () => Promise<void>): boolean {
  if (client._ownsPool === false) return false;
  const destroy = pool.destroy.bind(pool);
  pool.destroy = async () => (await Promise.all([destroy(), close()]))[0];
  return true;
}
