import fs from 'node:fs/promises';
import path from 'node:path';
import type { Knex } from 'knex';
import type { DatabaseEntry, Server, Settings } from '../common/server';
import { type Mark, NAME_TAG, parseMark } from '../common/mark';
import { AdminConnection } from '../common/admin-connection';
import { tryLockFile, type Unlock } from '../../../support/file-lock';

const EXTENSION = '.sqlite';

export const fileOf = (folder: string, name: string): string => path.join(folder, name + EXTENSION);

/** A database is `name.sqlite`, with its mark in `name.mark`, which is made first and removed last. */
export class SqliteServer implements Server {
  readonly #folder: string;
  readonly #client: Knex.Config['client'];
  readonly #lockSettings: Settings;
  readonly #locks = new Map<string, Unlock>();

  constructor(folder: string, client: Knex.Config['client'], lockSettings: Settings) {
    this.#folder = folder;
    this.#client = client;
    this.#lockSettings = lockSettings;
  }

  async list(): Promise<DatabaseEntry[]> {
    const files = (await fs.readdir(this.#folder)).map((file) => path.parse(file));
    const ours = files.filter(({ name, ext }) => name.includes(NAME_TAG) && (ext === EXTENSION || ext === '.mark'));
    const entries: DatabaseEntry[] = [];
    for (const name of new Set(ours.map((file) => file.name))) {
      const text = await fs.readFile(this.#path(name, '.mark'), 'utf8').catch(() => undefined);
      entries.push({ name, mark: parseMark(name, text), inUse: false });
    }
    return entries;
  }

  async tryLock(name: string): Promise<boolean> {
    const filename = this.#path(name, '.lock');
    const unlock = await tryLockFile(filename, () =>
      AdminConnection.open(this.#client, { ...this.#lockSettings, filename }),
    );
    if (unlock) this.#locks.set(name, unlock);
    return unlock !== undefined;
  }

  async unlock(name: string): Promise<void> {
    await this.#locks.get(name)?.();
    this.#locks.delete(name);
  }

  async create(mark: Mark): Promise<void> {
    await this.replaceMark(mark);
    await fs.writeFile(fileOf(this.#folder, mark.name), '');
  }

  async replaceMark(mark: Mark): Promise<void> {
    await fs.writeFile(this.#path(mark.name, '.draft'), JSON.stringify(mark));
    await fs.rename(this.#path(mark.name, '.draft'), this.#path(mark.name, '.mark'));
  }

  async startCopy(template: string, mark: Mark): Promise<void> {
    await this.replaceMark(mark);
    await this.#removeData(mark.name);
    // The template is closed, so it has no journal.
    await fs.copyFile(fileOf(this.#folder, template), fileOf(this.#folder, mark.name), fs.constants.COPYFILE_FICLONE);
  }

  async drop(name: string): Promise<void> {
    await this.#removeData(name);
    await fs.rm(this.#path(name, '.mark'), { force: true });
  }

  /** An open file never does. */
  keepProcessAlive(): void {}

  async close(): Promise<void> {
    for (const name of [...this.#locks.keys()]) await this.unlock(name);
  }

  /** With whatever lies beside it: SQLite's journals, and the baseline of a `withRestore` that was killed. */
  async #removeData(name: string): Promise<void> {
    const files = (await fs.readdir(this.#folder)).filter((file) => file.startsWith(name + EXTENSION));
    for (const file of files) await fs.rm(path.join(this.#folder, file), { force: true, recursive: true });
  }

  #path(name: string, extension: string): string {
    return path.join(this.#folder, name + extension);
  }
}
