import type { Knex } from 'knex';
import type { Settings } from './engines/common/server';
import type { KnexClient } from '../intercept/knex-internals';
import { endPatience, patient } from '../intercept/pool-limits';
import { unobserved } from '../scope/context';
import { BaseConfig } from './base-config';
import { checkIsObject } from './check-config';
import { TEMPLATE_WAIT_MS } from './template';
import { workerDatabase } from './worker-database';

const originals = new WeakMap<object, Knex.Config>();

const PATIENCE_MS = TEMPLATE_WAIT_MS + 60_000;

/**
 * Gives each worker of `mocha --parallel`, Jest, Vitest or `node --test` a database of its own: a copy of a template
 * that is migrated and seeded once, and kept until one of those files changes. Nothing happens before the first
 * query, so the call can stand in a knexfile. The database that `config` names is left alone.
 *
 * @example
 * const test = workerConfig({
 *   client: 'pg',
 *   connection: 'postgres://localhost/shop_test',
 *   migrations: { directory: './migrations' },
 * });
 */
export function workerConfig(config: Knex.Config): Knex.Config {
  checkIsObject('workerConfig', config);
  const base = new BaseConfig('workerConfig', unwrapWorkerConfig(config) ?? config);
  let name: string | undefined;

  // knex calls this as a method of the client that is about to connect.
  async function connection(this: KnexClient | undefined): Promise<Settings> {
    name ??= await unobserved(() => workerDatabase(base, this?.pool));
    endPatience(this, base.config, PATIENCE_MS);
    return base.settingsFor(name);
  }
  originals.set(connection, base.config);
  return {
    ...patient(base.config, PATIENCE_MS),
    connection: Object.assign(connection, base.adapter.placeholder),
  };
}

/** The config with its original connection and time limits, if it came from `workerConfig`. */
export function unwrapWorkerConfig(config: Knex.Config): Knex.Config | undefined {
  const original = typeof config.connection === 'function' ? originals.get(config.connection) : undefined;
  if (!original) return undefined;
  const { connection, acquireConnectionTimeout, pool: { acquireTimeoutMillis, createTimeoutMillis } = {} } = original;
  const pool = { ...config.pool, acquireTimeoutMillis, createTimeoutMillis };
  return { ...config, connection, acquireConnectionTimeout, pool };
}
