import { findDriverName } from '../dialects/common/engine';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import { openConnectionsThrough } from '../intercept/live-clients';
import { acquireFromPool } from '../intercept/patch-connections';
import { unobserved, unobservedUntilDone } from './context';

const lastBorrowers = new WeakMap<KnexConnection, object | undefined>();

openConnectionsThrough(unobservedUntilDone);

/** A connection from the pool, whatever scope is open. Work that its events start belongs to the running scope. */
export async function acquireReal(client: KnexClient, borrower?: object): Promise<KnexConnection> {
  const connection = await unobservedUntilDone(() => acquireFromPool(client));
  lastBorrowers.set(connection, borrower);
  return connection;
}

export function wasLastBorrowedBy(connection: KnexConnection, borrower: object): boolean {
  return lastBorrowers.get(connection) === borrower;
}

/** PGlite's one connection is the database, and knex-pglite closes it to cancel a statement. */
const mustStayOpen = (client: KnexClient): boolean => findDriverName(client) === 'pglite';

/** Stops the connection's statement, where that can be done. Never rejects. */
export function cancelStatement(client: KnexClient, connection: KnexConnection): Promise<unknown> | undefined {
  // With the application's own pool knex has no settings, and would send the cancel to the driver's default server.
  if (!client.canCancelQuery || client._ownsPool === false || mustStayOpen(client)) return undefined;
  return unobserved(() => client.cancelQuery(connection)).catch(() => {});
}

/** Closes a connection now, which ends its transaction; the pool would wait until it is next asked for one. */
export function discard(client: KnexClient, pool: KnexPool, connection: KnexConnection, reason: unknown): void {
  if (!mustStayOpen(client)) {
    connection.__knex__disposed = reason;
    // Not awaited: a driver may close only after the statement in progress.
    client.destroyRawConnection(connection).catch(() => {});
  }
  pool.release(connection);
}
