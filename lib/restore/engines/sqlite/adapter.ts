import fs from 'node:fs';
import path from 'node:path';
import { doubleQuoted } from '../../../dialects/common/quote';
import { tryLockFile, type Unlock } from '../../../support/file-lock';
import type { ConnectionSource } from '../../../intercept/connection-source';
import type {
  DatabaseName,
  Journal,
  Readings,
  Schema,
  RestoreAdapter,
  Survey,
  Table,
  TableChange,
  WriteResult,
} from '../common/adapter';
import { FolderJournal } from '../common/folder';
import { readEach } from '../common/sql';
import { type SqliteConnection, SqliteExecutor } from './executor';
import { removeWatchers, SqliteChecksums } from './checksums';
import { type SqliteIntrospection, type Database, inserts, readCatalog } from './schema';
import { counterQuery, runUnchecked, writeRows } from './write';

const JOURNAL = '-knex-sandbox';

/** What is known through one connection, for as long as the schema stays as it is. */
interface View {
  stamp: string;
  catalog: SqliteIntrospection;
  checksums: SqliteChecksums;
}

function fileId({ name, file }: Database): string {
  const stats = file === '' ? undefined : fs.statSync(file, { throwIfNoEntry: false });
  // Where the system gives no time of birth, Node gives that of the last change, for every file.
  const root = fs.statSync(path.parse(process.execPath).root);
  return [name, stats?.ino, root.birthtimeMs === root.ctimeMs ? '' : stats?.birthtimeMs].join(' ');
}

/** Works on the pool's own connection, since a database in memory has no other. */
class SqliteAdapter implements RestoreAdapter {
  readonly holdsConnection = false;
  readonly renewsTableIds = false;
  readonly inserts = inserts;
  journal: Journal | undefined;
  readonly #source: ConnectionSource<SqliteConnection>;
  #current: SqliteExecutor | undefined;
  #view: View | undefined;
  /** Fixed while locked, so that a database which the test attaches is not taken for its work. */
  #databases: Database[] = [];
  #unlock: Unlock | undefined;

  constructor(source: ConnectionSource<SqliteConnection>) {
    this.#source = source;
  }

  async visit<T>(work: () => Promise<T>): Promise<T> {
    const held = await this.#source.borrow();
    try {
      if (held.connection !== this.#current?.connection) {
        this.#current = new SqliteExecutor(held.connection);
        this.#view = undefined;
      }
      return await work();
    } finally {
      await held.release();
    }
  }

  async names(): Promise<DatabaseName[]> {
    const rows = await this.#executor.query('pragma database_list');
    this.#databases = rows.map(([, name = '', file = '']) => ({ name, file })).filter(({ name }) => name !== 'temp');
    this.journal = this.#file ? new FolderJournal(this.#file + JOURNAL) : undefined;
    return this.#databases.filter(({ file }) => file).map(({ file }) => ({ name: path.basename(file), path: file }));
  }

  async tryLock(): Promise<boolean> {
    if (!this.#file) return true;
    const file = `${this.#file}${JOURNAL}.lock`;
    const unlock = await tryLockFile(file, async () => {
      const held = await this.#source.openFile(file);
      return { run: (sql) => new SqliteExecutor(held.connection).run([sql]), close: () => held.release() };
    });
    this.#unlock ??= unlock;
    return unlock !== undefined;
  }

  async unlock(): Promise<void> {
    const unlock = this.#unlock;
    this.#unlock = undefined;
    await unlock?.();
  }

  async schema(): Promise<Schema> {
    const stamp = await this.#readStamp();
    if (stamp !== this.#view?.stamp) {
      await removeWatchers(this.#executor);
      const catalog = await readCatalog(this.#executor, this.#databases, this.#databases.map(fileId).join());
      this.#view = { stamp, catalog, checksums: new SqliteChecksums(this.#executor, catalog) };
    }
    return this.#view.catalog.schema;
  }

  obstacle(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async survey(): Promise<Survey> {
    const { catalog } = this.#latest;
    const counters = await readEach(catalog.counted.map(counterQuery), (sql) => this.#executor.query(sql));
    return { counters, checksums: await this.checksums(catalog.schema.tables) };
  }

  async checksums(tables: readonly Table[]): Promise<Readings> {
    return this.#latest.checksums.read(tables, await this.#readPragmas('data_version'));
  }

  select(sql: string): Promise<string[][]> {
    return this.#executor.query(sql);
  }

  unionTerm(select: string): string {
    return `select * from (${select})`;
  }

  async write(changes: readonly TableChange[], wanted: Readings, now: Readings): Promise<WriteResult> {
    if (changes.length === 0 && [...now].every(([name, rows]) => rows === (wanted.get(name) ?? ''))) return {};
    const view = this.#latest;
    if (await writeRows(this.#executor, view.catalog, changes, wanted)) view.stamp = await this.#readStamp();
    await view.checksums.wrote(changes.map(({ table }) => table));
    return {};
  }

  define(statements: readonly string[]): Promise<void> {
    return runUnchecked(this.#executor, statements);
  }

  isLockTimeout(error: unknown): boolean {
    return (error as { code?: string }).code === 'SQLITE_BUSY';
  }

  isConnected(): Promise<boolean> {
    return Promise.resolve(true);
  }

  forgetIfGone(): Promise<boolean> {
    const file = this.#file;
    const isGone = !file || !fs.existsSync(file);
    if (file && isGone) fs.rmSync(file + JOURNAL, { recursive: true, force: true });
    return Promise.resolve(isGone);
  }

  close(): Promise<void> {
    return this.unlock();
  }

  get #executor(): SqliteExecutor {
    return this.#current as SqliteExecutor;
  }

  get #latest(): View {
    return this.#view as View;
  }

  get #file(): string | undefined {
    return this.#databases.find(({ file }) => file !== '')?.file;
  }

  #readStamp(): Promise<string> {
    return this.#readPragmas('schema_version', 'user_version', 'application_id');
  }

  async #readPragmas(...pragmas: string[]): Promise<string> {
    const values: unknown[] = [];
    for (const { name, file } of this.#databases) {
      values.push(name, file);
      for (const pragma of pragmas) values.push(await this.#executor.value(`pragma ${doubleQuoted(name)}.${pragma}`));
    }
    return values.join(' ');
  }
}

export function openSqliteAdapter(source: ConnectionSource<SqliteConnection>): Promise<RestoreAdapter> {
  return Promise.resolve(new SqliteAdapter(source));
}
