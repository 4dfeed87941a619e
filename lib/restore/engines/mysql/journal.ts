import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { FolderJournal } from '../common/folder';
import type { Journal } from '../common/store';
import { errnoOf, literal, type MysqlLink } from './link';

export const MARKER = 'knex_sandbox_test_running';
const UNMARKED = 'unmarked';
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
 * MySQL has nowhere to keep rows out of the application's sight, so they go in files. An empty procedure marks the
 * database while a test runs: another machine then knows of a killed run, and a database made anew is not taken for it.
 */
export class MarkedJournal implements Journal {
  readonly #link: MysqlLink;
  readonly #folder: string;
  readonly #files: FolderJournal;
  #mayMark = true;

  constructor(link: MysqlLink, key: string) {
    this.#link = link;
    this.#folder = path.join(stateFolder(), key);
    this.#files = new FolderJournal(this.#folder);
  }

  async pending(): ReturnType<Journal['pending']> {
    const elsewhere = await this.#link.value(
      `select routine_comment from information_schema.routines
       where routine_schema = database() and routine_name = '${MARKER}'`,
    );
    const pending = await this.#files.pending();
    if (elsewhere !== undefined) return pending ?? { elsewhere };
    if (this.#files.has(UNMARKED)) return pending;
    await this.#files.end();
    return undefined;
  }

  async begin(manifest: string): Promise<void> {
    await this.#files.begin(manifest);
    await this.#mark(`create procedure ${MARKER}() comment ${literal(`${os.hostname()}:${this.#folder}`)} begin end`);
    if (!this.#mayMark) this.#files.write(UNMARKED, '');
  }

  async end(): Promise<void> {
    await this.#mark(`drop procedure if exists ${MARKER}`);
    await this.#files.end();
    this.#files.remove(UNMARKED);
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

  async #mark(sql: string): Promise<void> {
    if (!this.#mayMark) return;
    await this.#link.query(sql).catch((error: unknown) => {
      if (!ACCESS_DENIED.includes(errnoOf(error) ?? 0)) throw error;
      this.#mayMark = false;
    });
  }
}
