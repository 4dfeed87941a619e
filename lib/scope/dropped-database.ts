import type { KnexPool } from '../intercept/knex-internals';
import { emitWarning } from '../support/warnings';
import { unobserved } from './context';
import { openScopes } from './ownership';
import { pinnedConnections } from '../connection/pinned-connection';
import { knownIdentity } from './database-identity';

/** Drops the database behind a destroyed pool, in such a way that no open scope fails for the lack of it. */
export async function dropBehindScopes(pool: KnexPool | undefined, drop: () => Promise<void>): Promise<void> {
  const database = pool && knownIdentity(pool)?.database;
  for (const pinned of [...pinnedConnections].filter(({ identity }) => identity.database === database)) {
    // There will be nothing left to roll back.
    for (const frame of [...pinned.frames]) frame.vacate();
    pinned.unpin(new Error('The test database was destroyed'));
  }
  // A scope of real commits puts the data back when it ends, so the database has to last until then.
  const restoring = database && openScopes().find(({ restorer }) => restorer);
  if (!restoring) return unobserved(drop);
  restoring.onEnd(() => unobserved(drop).catch(emitWarning));
}
