import type { Knex } from 'knex';
import type { InsertTransaction } from './engines/common/adapter';
import type { CallSite } from '../intercept/call-site';
import type { KnexClient } from '../intercept/knex-internals';
import { quietKnex } from '../intercept/quiet-knex';
import { senderAs } from '../intercept/send-as';

const quietInstances = new WeakMap<KnexClient, Knex>();
const lastInTransaction = new WeakMap<KnexClient, Promise<unknown>>();

export function quietOf(client: KnexClient): Knex {
  const quiet = quietInstances.get(client) ?? quietKnex(client);
  quietInstances.set(client, quiet);
  return quiet;
}

/** Runs `work` in a transaction, or a savepoint, of which the application sees only the inserts. */
export function inTransaction<T>(
  client: KnexClient,
  site: CallSite,
  work: (transaction: InsertTransaction) => Promise<T>,
): Promise<T> {
  const run = (): Promise<T> =>
    quietOf(client).transaction((quiet) => work({ quiet, write: senderAs(client, quiet, site) }));
  if (!client.transacting) return run();
  // Savepoints are a stack, so calls on one transaction take turns.
  const result = (lastInTransaction.get(client) ?? Promise.resolve()).then(run, run);
  lastInTransaction.set(client, result);
  return result;
}
