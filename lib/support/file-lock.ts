import fs from 'node:fs';

/** A connection to a SQLite file. */
interface FileConnection {
  run(sql: string): Promise<unknown>;
  close(): Promise<unknown>;
}

export type Unlock = () => Promise<void>;

// The two drivers are two copies of SQLite, whose locks do not see each other within a process.
const lockedFiles = new Set<string>();

function identityOf(file: string): string | undefined {
  const stats = fs.statSync(file, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.ino} ${stats.birthtimeNs}`;
}

/**
 * Locks a file, or resolves to `undefined` if it is locked already. Node has no file locks but SQLite has, and they
 * end with the process or thread that holds them. Unlocking removes the file.
 */
export async function tryLockFile(file: string, open: () => Promise<FileConnection>): Promise<Unlock | undefined> {
  if (lockedFiles.has(file)) return undefined;
  lockedFiles.add(file);
  let connection: FileConnection | undefined;
  try {
    connection = await openExclusively(file, open);
  } finally {
    if (!connection) lockedFiles.delete(file);
  }
  if (!connection) return undefined;
  return async () => {
    // Windows removes no open file. It is empty, and the next run uses it again.
    await fs.promises.rm(file).catch(() => undefined);
    await connection.close().finally(() => lockedFiles.delete(file));
  };
}

async function openExclusively(file: string, open: () => Promise<FileConnection>): Promise<FileConnection | undefined> {
  const before = identityOf(file);
  const isSameFile = (): boolean => before !== undefined && before === identityOf(file);
  const connection = await open();
  try {
    for (const sql of ['pragma busy_timeout = 0', 'pragma journal_mode = memory', 'begin exclusive']) {
      await connection.run(sql);
    }
  } catch (error) {
    // Some errors come from the file's deletion by its last holder.
    const isTaken = /^SQLITE_BUSY/.test(String((error as { code?: unknown }).code)) || !isSameFile();
    await connection.close();
    if (isTaken) return undefined;
    throw error;
  }
  if (isSameFile()) return connection;
  // The file that we locked may no longer be the one under this name.
  await connection.close();
  return openExclusively(file, open);
}
