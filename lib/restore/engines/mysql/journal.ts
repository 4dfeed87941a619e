import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { FolderJournal } from '../common/folder';
import type { Journal } from '../common/adapter';
import { errnoOf, literal, type MysqlExecutor } from './executor';

export const FLAG_ROUTINE = 'knex_sandbox_test_running';
const UNFLAGGED = 'unmarked';
const ACCESS_DENIED = [1044, 1370];

/** A folder of this user's that outlives a reboot, if there is one. */
function stateFolder(): string {
  try {
    const folder = path.join(process.env.XDG_STATE_HOME || path.join(os.homedir(), '.local', 'state'), 'knex-sandbox');
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    fs.accessSync(folder, fs.constants.W_OK);
    return folder;
  } catch (error) {
    const folder = path.join(os.tmpdir(), `knex-sandbox-${process.getuid?.() ?? 'state'}`);
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    // A journal holds rows, and SQL that we run, so it must not be in a folder that someone else made.
    if (process.getuid && fs.lstatSync(folder).uid !== process.getuid()) throw error;
    return folder;
  }
}

/**
 * MySQL has nowhere to keep rows out of the application's sight, so they go in files. An empty procedure flags the
 * database while a test runs: another machine then knows of a killed run, and a database made anew is not taken for it.
 */
export class FlaggedJournal implements Journal {
  readonly #executor: MysqlExecutor;
  readonly #folder: string;
  readonly #files: FolderJournal;
  #mayFlag = true;

  constructor(executor: MysqlExecutor, key: string) {
    this.#executor = executor;
    this.#folder = path.join(stateFolder(), key);
    this.#files = new FolderJournal(this.#folder);
  }

  async pending(): ReturnType<Journal['pending']> {
    const elsewhere = await this.#readFlag();
    const pending = await this.#files.pending();
    if (elsewhere !== undefined) return pending ?? { elsewhere };
    if (this.#files.has(UNFLAGGED)) return pending;
    await this.#files.end();
    return undefined;
  }

  async begin(manifest: string): Promise<void> {
    await this.#files.begin(manifest);
    await this.#raiseFlag();
  }

  async amend(change: (manifest: string) => string): Promise<void> {
    await this.#files.amend(change);
    // The test may have dropped it, or the whole database. Without it, the next run would discard the journal.
    if ((await this.#readFlag()) === undefined) await this.#raiseFlag();
  }

  async end(): Promise<void> {
    await this.#flag(`drop procedure if exists ${FLAG_ROUTINE}`);
    await this.#files.end();
    this.#files.remove(UNFLAGGED);
  }

  parts(): Promise<string[]> {
    return this.#files.parts();
  }

  readPart(name: string): Promise<string> {
    return this.#files.readPart(name);
  }

  writePart(name: string, text: string): Promise<void> {
    return this.#files.writePart(name, text);
  }

  removePart(name: string): Promise<void> {
    return this.#files.removePart(name);
  }

  removeFiles(): void {
    fs.rmSync(this.#folder, { recursive: true, force: true });
  }

  #readFlag(): Promise<string | undefined> {
    return this.#executor.value(
      `select routine_comment from information_schema.routines
       where routine_schema = database() and routine_name = '${FLAG_ROUTINE}'`,
    );
  }

  async #raiseFlag(): Promise<void> {
    const place = literal(`${os.hostname()}:${this.#folder}`);
    await this.#flag(`create procedure ${FLAG_ROUTINE}() comment ${place} begin end`);
    if (!this.#mayFlag) this.#files.write(UNFLAGGED, '');
  }

  async #flag(sql: string): Promise<void> {
    if (!this.#mayFlag) return;
    await this.#executor.query(sql).catch((error: unknown) => {
      if (!ACCESS_DENIED.includes(errnoOf(error) ?? 0)) throw error;
      this.#mayFlag = false;
    });
  }
}
