import type { KnexPool } from '../intercept/knex-internals';
import { unobserved } from '../scope/context';
import { knownIdentity } from '../scope/database-identity';
import { openScopes } from '../scope/ownership';
import { pinnedConnections } from '../scope/pinned-connection';

/** Runs our own work on databases, which really commits and is not recorded, even when a test's query sets it off. */
export function administer<T>(work: () => Promise<T>): Promise<T> {
  return unobserved(work);
}

/** Drops the database behind a destroyed pool, in such a way that no open scope fails for the lack of it. */
export async function dropBehindScopes(pool: KnexPool | undefined, drop: () => Promise<void>): Promise<void> {
  const database = pool && knownIdentity(pool)?.database;
  for (const pinned of [...pinnedConnections].filter(({ identity }) => identity.database === database)) {
    // There will be nothing left to roll back.
    for (const seat of [...pinned.seats]) seat.vacate();
    pinned.unpin(new Error('The test database was destroyed'));
  }
  // A scope of real commits puts the data back when it ends, so the database has to last until then.
  const restoring = database && openScopes().find(({ keeper }) => keeper);
  if (!restoring) return administer(drop);
  restoring.onEnd(() => administer(drop).catch((error: Error) => process.emitWarning(error)));
}
