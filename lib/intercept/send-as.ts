import type { Knex } from 'knex';
import { noteSite } from './builder-origin';
import type { CallSite } from './call-site';
import { clientOf, type KnexClient } from './knex-internals';

/** Sends SQL as the application's client, with its events and from its line, but in our transaction and with results unmapped. */
export function senderAs(
  client: KnexClient,
  transaction: Knex,
  site: CallSite,
): (sql: string, bindings: unknown) => Promise<unknown> {
  const sender = Object.create(client) as KnexClient;
  sender.acquireConnection = () => clientOf(transaction).acquireConnection();
  sender.releaseConnection = () => Promise.resolve();
  sender.postProcessResponse = (response) => response;
  return (sql, bindings) => {
    const builder = sender.raw(sql, bindings);
    noteSite(builder, site);
    return Promise.resolve(builder);
  };
}
