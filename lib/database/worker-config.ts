import type { Knex } from 'knex';
import type { Settings } from './engines/common/server';
import type { KnexClient } from '../intercept/knex-internals';
import { endPatience, patient } from '../intercept/pool-limits';
import { unobserved } from '../scope/context';
import { Blueprint } from './blueprint';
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
  const blueprint = new Blueprint('workerConfig', unwrapWorkerConfig(config) ?? config);
  let name: string | undefined;

  // knex calls this as a method of the client that is about to connect.
  async function connection(this: KnexClient | undefined): Promise<Settings> {
    name ??= await unobserved(() => workerDatabase(blueprint, this?.pool));
    endPatience(this, blueprint.config, PATIENCE_MS);
    return blueprint.settingsFor(name);
  }
  originals.set(connection, blueprint.config);
  return {
    ...patient(blueprint.config, PATIENCE_MS),
    connection: Object.assign(connection, blueprint.dialect.placeholder),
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
