import type { Knex } from 'knex';
import type { KnexClient } from './knex-internals';

/** The first connection waits for migrations, which may take longer than the config allows a connection to take. */
export function patient(config: Knex.Config, patienceMs: number): Knex.Config {
  return {
    ...config,
    acquireConnectionTimeout: patienceMs,
    pool: {
      ...config.pool,
      acquireTimeoutMillis: patienceMs,
      createTimeoutMillis: patienceMs,
      propagateCreateError: true,
    },
  };
}

/** Gives a pool the config's own limits, or the defaults of knex and tarn, unless someone has set others since. */
export function endPatience(
  client: KnexClient | undefined,
  { acquireConnectionTimeout, pool = {} }: Knex.Config,
  patienceMs: number,
): void {
  const live = client?.pool as Knex.PoolConfig | undefined;
  if (!live) return;
  if (live.acquireTimeoutMillis === patienceMs) {
    const limit = Math.min(acquireConnectionTimeout ?? Infinity, pool.acquireTimeoutMillis ?? Infinity);
    live.acquireTimeoutMillis = limit === Infinity ? 60_000 : limit;
  }
  if (live.createTimeoutMillis === patienceMs) {
    live.createTimeoutMillis = pool.createTimeoutMillis ?? 30_000;
    live.propagateCreateError = pool.propagateCreateError ?? true;
  }
}

/** Until `pending` settles, calls `check` whenever the pool is asked for a connection. It may refuse by throwing. */
export async function checkingAcquires<T>(
  pool: object | undefined,
  check: () => void,
  pending: Promise<T>,
): Promise<T> {
  // A pool that is opening several connections gets here for each.
  if (!pool || Object.hasOwn(pool, 'acquire')) return pending;
  const inherited = Object.getPrototypeOf(pool) as { acquire(): unknown };
  Reflect.set(pool, 'acquire', () => {
    check();
    return inherited.acquire.call(pool);
  });
  try {
    return await pending;
  } finally {
    Reflect.deleteProperty(pool, 'acquire');
  }
}
