import { type Knex, knex } from 'knex';
import { clientOf, type KnexClient } from './knex-internals';

// The mark is in the config because that is all a transaction's client inherits.
const quietConfigs = new WeakSet<object>();

/**
 * An instance for our own statements, on the connections of the application's instance or transaction.
 * It joins scopes as that one does, but fires none of its events, maps no names or results, and is neither
 * recorded nor stubbed. It owns no pool, so it needs no `destroy()`.
 */
export function quietKnex(source: KnexClient): Knex {
  const quiet = knex({ client: source.constructor as typeof Knex.Client, useNullAsDefault: true, log: { warn() {} } });
  const client = clientOf(quiet);
  const inherited = (key: keyof KnexClient): PropertyDescriptor => ({ get: (): unknown => Reflect.get(source, key) });
  Object.defineProperties(client, {
    driver: inherited('driver'),
    version: inherited('version'),
    connectionSettings: inherited('connectionSettings'),
    transacting: inherited('transacting'),
  });
  client.acquireConnection = () => source.acquireConnection();
  client.releaseConnection = (connection) => source.releaseConnection(connection);
  quietConfigs.add(client.config);
  return quiet;
}

export function isQuiet(client: KnexClient): boolean {
  return quietConfigs.has(client.config);
}
