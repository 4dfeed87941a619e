import type { ConnectionSource } from '../../../intercept/connection-source';
import { cannotRestore } from '../common/errors';
import { type PgConnection, PgExecutor } from './executor';

const processOf = (connection: PgConnection): Promise<string | undefined> =>
  new PgExecutor(connection).value('select pg_backend_pid()');

/**
 * Says whether a pooler stands between this connection and the server, and refuses one that hands a server session
 * from client to client. Our lock and settings would stay on sessions that the application then gets.
 */
export async function checkPooler(source: ConnectionSource<PgConnection>, connection: PgConnection): Promise<boolean> {
  const first = await processOf(connection);
  if (first === String(connection.processID)) return false;

  // Such a pooler gives out either the session that was last freed, which two clients then see, or each in turn.
  const other = await source.borrow();
  const own = [first];
  let others: string | undefined;
  try {
    own.push(await processOf(connection));
    others = await processOf(other.connection);
    own.push(await processOf(connection));
  } finally {
    await other.release();
  }
  if (own.every((id) => id === first && id !== others)) return true;
  throw cannotRestore(
    'it is behind a pooler, such as PgBouncer, in transaction or statement mode, and a restore needs a session of ' +
      'its own. Nothing was changed. Connect the tests to PostgreSQL itself, or use a pool in session mode.',
  );
}
