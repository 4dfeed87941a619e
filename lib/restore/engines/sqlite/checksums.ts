import { randomUUID } from 'node:crypto';
import { BIG_TABLE_ROWS, type Readings, type Table } from '../common/adapter';
import { digest, readEach } from '../common/sql';
import { literal, type SqliteExecutor } from './executor';
import type { SqliteIntrospection } from './schema';

const WRITES = 'knex_sandbox_writes';
const BIG = 'big';
const BIG_TABLE_BYTES = 100_000;

/**
 * Takes checksums of the tables of one schema on one connection. A small table's checksum is its rows. A big one is watched by temporary
 * triggers, which are in no file, and which see only this connection: a commit by another puts every big table in doubt.
 */
export class SqliteChecksums {
  readonly #executor: SqliteExecutor;
  readonly #catalog: SqliteIntrospection;
  readonly #id = randomUUID();
  readonly #watched = new Set<string>();
  #small: { commits: string; version: string; checksums: Map<string, string> } | undefined;

  constructor(executor: SqliteExecutor, catalog: SqliteIntrospection) {
    this.#executor = executor;
    this.#catalog = catalog;
  }

  /** `commits` changes when another connection commits. */
  async read(tables: readonly Table[], commits: string): Promise<Readings> {
    const version = await this.#version(commits);
    if (this.#small?.version !== version) this.#small = { commits, version, checksums: new Map() };
    const known = this.#small.checksums;
    const unknown = tables.filter(({ name }) => !known.has(name));
    const checksums = await readEach(
      unknown.map((table) => [table.name, this.#query(table)]),
      (sql) => this.#executor.query(sql),
    );
    for (const table of unknown) {
      const checksum = checksums.get(table.name) ?? '';
      if (this.#watched.has(table.name)) known.set(table.name, `${this.#id} ${commits} ${checksum}`);
      else if (checksum !== BIG && checksum.length < BIG_TABLE_BYTES) known.set(table.name, checksum);
      else known.set(table.name, (await this.#watch(table)) ? `${this.#id} ${commits} 0` : version);
    }
    return new Map(tables.map(({ name }) => [name, known.get(name) ?? '']));
  }

  /** Keeps the other tables' checksums, when nothing but these has been written on this connection since the last read. */
  async wrote(tables: readonly Table[]): Promise<void> {
    const small = this.#small;
    if (!small) return;
    for (const { name } of tables) small.checksums.delete(name);
    small.version = await this.#version(small.commits);
  }

  async #version(commits: string): Promise<string> {
    return `${this.#id} ${commits} ${await this.#executor.value('select total_changes()')}`;
  }

  #query({ name, source, rowText }: Table): string {
    if (this.#watched.has(name)) return `writes as checksum from temp.${WRITES} where name = ${literal(name)}`;
    return `iif(count(*) < ${BIG_TABLE_ROWS}, count(*) || ' ' || ifnull(group_concat(text, ' '), ''), '${BIG}') as checksum
      from (select ${rowText} as text from ${source} limit ${BIG_TABLE_ROWS})`;
  }

  async #watch({ name, target }: Table): Promise<boolean> {
    if (this.#catalog.places.get(name)?.isShadow) return false;
    await this.#executor.run([
      `create temp table if not exists ${WRITES} (name text primary key, writes integer) without rowid`,
      `replace into temp.${WRITES} values (${literal(name)}, 0)`,
      ...['insert', 'update', 'delete'].map(
        (event) => `create temp trigger if not exists ${WRITES}_${event}_${digest(name)} after ${event} on ${target}
          begin update ${WRITES} set writes = writes + 1 where name = ${literal(name)}; end`,
      ),
    ]);
    this.#watched.add(name);
    return true;
  }
}

export function isWatcher(trigger: string): boolean {
  return trigger.startsWith(WRITES);
}

export async function removeWatchers(executor: SqliteExecutor): Promise<void> {
  const triggers = (await executor.query(`select name from temp.sqlite_master where type = 'trigger'`)).flat();
  await executor.run(triggers.filter(isWatcher).map((name) => `drop trigger if exists temp.${name}`));
}
