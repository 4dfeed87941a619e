import fs from 'node:fs';
import type { ConnectionSource } from '../../../intercept/connection-source';
import { type SqliteConnection, SqliteLink } from './link';

// The two drivers are two copies of SQLite, whose locks do not see each other within a process.
const held = new Set<string>();

function inodeOf(file: string): bigint | undefined {
  return fs.statSync(file, { bigint: true, throwIfNoEntry: false })?.ino;
}

/**
 * Locks a file as an empty database, which is the one way that Node has to a lock that ends with its process.
 * Gives the function that unlocks and removes it, or nothing if it is taken.
 */
export async function tryLockFile(
  source: ConnectionSource<SqliteConnection>,
  file: string,
): Promise<(() => Promise<void>) | undefined> {
  if (held.has(file)) return undefined;
  fs.writeFileSync(file, '', { flag: 'a' });
  const inode = inodeOf(file);
  held.add(file);
  const lease = await source.openFile(file).catch((error: unknown) => {
    held.delete(file);
    throw error;
  });
  const close = async (): Promise<void> => {
    await lease.release().finally(() => held.delete(file));
  };
  try {
    await new SqliteLink(lease.connection).run([
      'pragma busy_timeout = 0',
      'pragma journal_mode = memory',
      'begin exclusive',
    ]);
  } catch (error) {
    await close();
    if ((error as { code?: string }).code === 'SQLITE_BUSY') return undefined;
    throw error;
  }
  // The last holder may have removed the file that we opened.
  if (inodeOf(file) !== inode) return close().then(() => undefined);
  return async () => {
    try {
      fs.rmSync(file, { force: true });
    } catch {
      // Windows removes no open file. It is empty, and the next run uses it again.
    }
    await close();
  };
}
