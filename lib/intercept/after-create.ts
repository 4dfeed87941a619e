import type { KnexClient, KnexConnection, KnexPool } from './knex-internals';

interface Connector extends KnexClient {
  acquireRawConnection: (this: Connector) => Promise<KnexConnection>;
}

type Query = (...args: unknown[]) => unknown;

interface Watch {
  readonly texts: string[];
  /** The connections made so far, each with our `query`. */
  readonly connections: Map<object, Query>;
}

const patched = new WeakSet<object>();
const watches = new WeakMap<object, Watch>();

/** The strings among a query's arguments: its SQL and its values. */
function textsOf(argument: unknown): string[] {
  if (typeof argument === 'string') return [argument];
  if (Array.isArray(argument)) return argument.filter((value) => typeof value === 'string');
  const { text, sql, values } = (argument ?? {}) as Record<string, unknown>;
  return (text ?? sql) === undefined ? [] : [text ?? sql, values].flatMap(textsOf);
}

function listen(connection: KnexConnection, { texts, connections }: Watch): void {
  const { query } = connection as { query?: Query };
  if (!query || Object.hasOwn(connection, 'query')) return;
  const listener: Query = (...args) => {
    if (connections.size > 0) texts.push(...args.flatMap(textsOf));
    return query.apply(connection, args);
  };
  connections.set(connection, listener);
  Reflect.set(connection, 'query', listener);
}

function patchDialect(dialect: Connector): void {
  if (patched.has(dialect)) return;
  patched.add(dialect);
  const acquire = dialect.acquireRawConnection;
  dialect.acquireRawConnection = function (this: Connector) {
    const watch = this.pool && watches.get(this.pool);
    if (!watch) return acquire.call(this);
    return acquire.call(this).then((connection) => {
      listen(connection, watch);
      return connection;
    });
  };
}

/**
 * Acquires a connection, and finds out what the pool's `afterCreate` sends. A server cannot list the custom settings
 * and variables that were made that way. If the pool has a connection already, one more is opened and closed.
 */
export async function acquireWatchingAfterCreate(
  client: KnexClient,
  pool: KnexPool,
  acquire: () => Promise<KnexConnection>,
): Promise<{ connection: KnexConnection; sent: string[] }> {
  if (!client.config.pool?.afterCreate) return { connection: await acquire(), sent: [] };
  patchDialect(Object.getPrototypeOf(client) as Connector);
  const watch: Watch = { texts: [], connections: new Map() };
  watches.set(pool, watch);
  try {
    const connection = await acquire();
    if (!watch.connections.has(connection)) {
      // The server may allow no further connection. The pool's other settings can still be read.
      const extra = await pool.creator?.().catch(() => undefined);
      if (extra) await client.destroyRawConnection(extra).catch(() => {});
    }
    return { connection, sent: watch.texts };
  } finally {
    watches.delete(pool);
    // The hook may have put a wrapper of its own around ours, which then stays, and notes nothing.
    for (const [connection, listener] of watch.connections)
      if (Reflect.get(connection, 'query') === listener) Reflect.deleteProperty(connection, 'query');
    watch.connections.clear();
  }
}
