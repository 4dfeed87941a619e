import fs from 'node:fs/promises';
import type { Knex } from 'knex';
import type { Settings } from '../common/server';
import { ServerSession } from '../common/session';

async function identityOf(file: string): Promise<string | undefined> {
  const stats = await fs.stat(file, { bigint: true }).catch(() => undefined);
  return stats && `${stats.ino} ${stats.birthtimeNs}`;
}

/**
 * Locks a file, or resolves to `undefined` if it is locked already. Node has no file locks but SQLite has, and they
 * end with the process or thread that holds them. Closing the session unlocks; its holder may delete the file first.
 */
export async function tryLockFile(
  client: Knex.Config['client'],
  settings: Settings,
  filename: string,
): Promise<ServerSession | undefined> {
  const before = await identityOf(filename);
  const session = await ServerSession.open(client, { ...settings, filename });
  try {
    await session.run('pragma busy_timeout = 0');
    await session.run('pragma journal_mode = memory');
    await session.run('begin exclusive');
  } catch (error) {
    // Some errors come from the file's deletion by its last holder.
    const contended = /^SQLITE_BUSY/.test(String((error as { code?: unknown }).code));
    const replaced = !contended && (before === undefined || before !== (await identityOf(filename)));
    await session.close();
    if (contended || replaced) return undefined;
    throw error;
  }
  if (before !== undefined && before === (await identityOf(filename))) return session;
  // The file that we locked may no longer be the one under this name.
  await session.close();
  return tryLockFile(client, settings, filename);
}
