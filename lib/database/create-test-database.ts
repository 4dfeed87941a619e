import { type Knex, knex } from 'knex';
import { defaultClient } from './engines/registry';
import { clientOf, type KnexClient } from '../intercept/knex-internals';
import { unobserved } from '../scope/context';
import { dropBehindScopes } from '../scope/dropped-database';
import { BaseConfig } from './base-config';
import { checkIsObject, clientOption } from './check-config';
import { familyOf } from './family';
import { dropLeased, leasePrivate } from './lease';
import { populate } from './populate';
import { unwrapWorkerConfig } from './worker-config';

const CALLER = 'createTestDatabase';
const NO_FILES: Knex.Config = { migrations: { directory: [] }, seeds: { directory: [] } };

/**
 * Makes a private database, which `destroy()` removes. With no argument it is an empty in-memory SQLite, with foreign
 * keys on. With a config it is on that engine and server, with the config's migrations and seeds applied. The
 * database that the config names is left alone.
 *
 * @example
 * const scratch = await createTestDatabase({ migrations: { directory: './migrations' } });
 * await scratch('users').insert({ email: 'a@example.com' });
 * await scratch.destroy();
 */
export async function createTestDatabase(config: Knex.Config = NO_FILES): Promise<Knex> {
  checkIsObject(CALLER, config);
  const unwrapped = unwrapWorkerConfig(config);
  const base = new BaseConfig(CALLER, withDefaultClient(unwrapped ?? config));
  return unobserved(async () => {
    const settings = await base.settings();
    const { memory } = base.adapter;
    if (memory?.isAskedFor(settings)) return openInMemory(memory.configure(base.config, settings));

    const template = unwrapped && (await familyOf(base));
    const lease = await leasePrivate(base, base.adapter.identify(settings).label, template);
    const db = knex(await base.configFor(lease.name));
    const { pool } = clientOf(db);
    afterDestroy(clientOf(db), () => dropBehindScopes(pool, () => dropLeased(base, lease)));
    return db;
  });
}

/** A whole knexfile has no `client` either, but its environments do, and it must not pass for a wish for SQLite. */
function withDefaultClient(config: Knex.Config): Knex.Config {
  const namesEngine = (value: unknown): boolean =>
    Boolean(clientOption(value ?? {}) ?? (value as Knex.Config | null)?.connection);
  return [config, ...(Object.values(config) as unknown[])].some(namesEngine)
    ? config
    : { ...config, client: defaultClient() };
}

async function openInMemory(config: Knex.Config): Promise<Knex> {
  const db = knex(config);
  try {
    await populate(db, config);
    return db;
  } catch (error) {
    await db.destroy();
    throw error;
  }
}

/** On the client, because clones of the instance copy it from there. */
function afterDestroy(client: KnexClient, remove: () => Promise<void>): void {
  let destroyed: Promise<void> | undefined;
  client.destroy = async function (this: KnexClient, callback) {
    const inherited = Object.getPrototypeOf(client) as KnexClient;
    destroyed ??= inherited.destroy
      .call(this)
      .finally(remove)
      .then(() => {});
    await (callback ? destroyed.then(() => callback(), callback) : destroyed);
  };
}
