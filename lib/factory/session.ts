import type { Knex } from 'knex';
import type { TableSession } from '../dialects/table-dialect';
import { clientOf, type KnexClient } from '../intercept/knex-internals';
import { quietKnex } from '../intercept/quiet-knex';

const quietInstances = new WeakMap<KnexClient, Knex>();
const lastInTransaction = new WeakMap<KnexClient, Promise<unknown>>();

export function quietOf(client: KnexClient): Knex {
  let quiet = quietInstances.get(client);
  if (!quiet) quietInstances.set(client, (quiet = quietKnex(client)));
  return quiet;
}

/** Runs `work` in a transaction, or a savepoint, of which the application sees only the inserts. */
export function inSession<T>(client: KnexClient, work: (session: TableSession) => Promise<T>): Promise<T> {
  const run = (): Promise<T> => quietOf(client).transaction((quiet) => work(sessionOn(client, quiet)));
  if (!client.transacting) return run();
  // Savepoints are a stack, so calls on one transaction take turns.
  const result = (lastInTransaction.get(client) ?? Promise.resolve()).then(run, run);
  lastInTransaction.set(client, result);
  return result;
}

function sessionOn(client: KnexClient, quiet: Knex): TableSession {
  // The application's client, with its events, but on our connection and without its mapping of results.
  const writer = Object.create(client) as KnexClient;
  writer.acquireConnection = () => clientOf(quiet).acquireConnection();
  writer.releaseConnection = () => Promise.resolve();
  writer.postProcessResponse = (response) => response;
  return { quiet, write: (sql, bindings) => Promise.resolve(writer.raw(sql, bindings)) };
}
