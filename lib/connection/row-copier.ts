import { type OuterTransaction, TransactionLost } from '../dialects/common/dialect';
import type { Driver } from '../dialects/common/driver';
import { bareName } from '../dialects/common/quote';
import type { RowCopying, StoredTable } from '../dialects/common/row-copying';
import { valueOf } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import { schemaGeneration } from '../intercept/schema-generation';
import { rowFilterOf } from '../sql/row-filter';
import { hasKeywords } from '../sql/tokens';
import type { SentStatement } from './footprint';
import { changesBetween, keyOf, type Repair, repairsFor, type RowImage, without } from './row-changes';
import type { TableGraph } from './table-graph';
import type { RowLocks, Writes } from './writes';

/** Beyond this, reading a table twice for one statement would be a stall of its own. */
const LARGE_TABLE = 20_000;
const MOST_ROUNDS = 12;

class NotAsWanted extends Error {}

/**
 * Carries rows over a rollback. It reads the written tables before and after, and later writes the difference back.
 * No statement runs twice, so ids and other generated values stay as the application was given them.
 */
export class RowCopier {
  readonly engine: RowCopying;
  readonly #driver: Driver;
  readonly #outer: OuterTransaction;
  readonly #graph: TableGraph;
  /** For each pool, since their users' rights differ. */
  readonly #described = new Map<object, Map<string, StoredTable[]>>();
  #generation: number | undefined;
  #depth = 0;

  constructor(engine: RowCopying, driver: Driver, outer: OuterTransaction, graph: TableGraph) {
    this.engine = engine;
    this.#driver = driver;
    this.#outer = outer;
    this.#graph = graph;
  }

  /** Whether copying this work is quick and sure to succeed, so that it may be undone when nothing forces us to. */
  *isSafeToCopy(all: readonly Writes[]): Work<boolean> {
    const measured = new Set<string>();
    for (const writes of all) {
      const tables = yield* this.#tablesOf(writes);
      if (!tables || this.#graph.isDynamic(writes.footprint)) return false;
      for (const { name, path, hasTriggers, canSilence } of tables.filter((table) => !measured.has(table.path))) {
        if (hasTriggers && !canSilence && !this.#graph.triggersOnlyStamp(name)) return false;
        const beyond = this.#driver.query(`select 1 from ${path} limit 1 offset ${LARGE_TABLE}`);
        if ((yield* this.#attemptAs(writes, beyond))?.length !== 0) return false;
        measured.add(path);
      }
    }
    return true;
  }

  /** Whether reading tables could confuse what the two wrote or locked. */
  *mayShareTable(one: Writes, other: Writes): Work<boolean> {
    const paths: string[] = [];
    for (const writes of [one, other]) {
      const { footprint } = writes;
      const written = yield* this.#tablesOf(writes);
      if (!written || this.#graph.isDynamic(footprint)) return true;
      const locked = yield* this.#describe([...footprint.locked], writes);
      paths.push(...new Set([...written, ...locked].map(({ path }) => path)));
    }
    return new Set(paths).size < paths.length;
  }

  /** Runs `undo`, and gives each of the writes that it undid a copy, where one can be made. */
  *copy(undone: readonly Writes[], undo: Work<void>): Work<void> {
    const reads = [];
    for (const writes of undone) {
      const tables = yield* this.#tablesOf(writes);
      const after = tables && (yield* this.#attemptAs(writes, this.#read(tables)));
      if (after) reads.push({ writes, tables, after });
    }
    yield* undo;
    for (const { writes, tables, after } of reads) {
      const before = yield* this.#attemptAs(writes, this.#read(tables));
      if (!before) continue;
      const changes = tables.map((table, index) => changesBetween(table, before[index] ?? [], after[index] ?? []));
      const locks = yield* this.locksOf(writes);
      for (const { table, removed } of changes)
        for (const row of removed) locks.rows.set(keyOf(table, row), 'exclusive');
      writes.copy = { changes, locks };
    }
  }

  /** Writes their copies back, and resolves to those for which that failed. With `overwrite`, rows may have changed since. */
  *writeBack(all: readonly Writes[], overwrite = false): Work<readonly Writes[]> {
    const failed: Writes[] = [];
    for (const writes of all) if (!(yield* this.#writeBack(writes, overwrite))) failed.push(writes);
    // One may refer to the rows of another.
    return failed.length > 0 && failed.length < all.length ? yield* this.writeBack(failed, overwrite) : failed;
  }

  /** The rows that the statements would lock if they ran now. */
  *locksOf(writes: Writes): Work<RowLocks> {
    const locks: RowLocks = { rows: new Map(), unknown: new Set() };
    for (const locking of writes.footprint.lockingStatements) {
      const { tables, tokens } = locking.info.statement;
      const keys = yield* this.#keysFoundBy(locking, writes);
      const mode = hasKeywords(tokens, 'share') ? 'shared' : 'exclusive';
      for (const key of keys ?? []) if (locks.rows.get(key) !== 'exclusive') locks.rows.set(key, mode);
      // The rows that a write changed tell enough.
      if (!keys && locking.info.locksRows) for (const table of tables) locks.unknown.add(bareName(table));
    }
    return locks;
  }

  /** Makes the changes again, all or none. */
  *#writeBack(writes: Writes, overwrite: boolean): Work<boolean> {
    const changes = writes.copy?.changes;
    if (!changes) return false;
    if (changes.every(({ removed, added }) => removed.length + added.length === 0)) return true;
    const tables = changes.map(({ table }) => table);
    const current = yield* this.#attemptAs(writes, this.#read(tables));
    if (!current) return false;
    const wanted: RowImage[][] = [];
    for (const [index, { table, removed, added }] of changes.entries()) {
      const rows = current[index] ?? [];
      const kept = without(rows, removed, overwrite ? (row) => keyOf(table, row) : undefined);
      if (!overwrite && kept.length + removed.length !== rows.length) return false;
      wanted.push([...kept, ...added]);
    }
    const errors: unknown[] = [];
    if (yield* this.attempt(this.#converge(tables, current, wanted, errors))) return true;
    // Switching triggers off would switch foreign keys off too.
    const maySilence =
      tables.some(({ hasTriggers, canSilence }) => hasTriggers && canSilence) &&
      !errors.some((error) => this.engine.isForeignKeyError(error));
    const silenced = maySilence && this.engine.withoutTriggers?.(this.#driver, this.#converge(tables, current, wanted));
    return Boolean(silenced && (yield* this.attempt(silenced)));
  }

  /** Runs work of ours under a savepoint, with no transaction's local settings unless one is given. */
  *attempt<T>(work: Work<T>, errors?: unknown[], transaction?: object): Work<T | undefined> {
    const name = `knex_sandbox_rows_${this.#depth}`;
    yield* this.#outer.savepoint(name, transaction);
    let result: T | undefined;
    this.#depth++;
    try {
      result = yield* work;
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      errors?.push(error);
      yield* this.#outer.rollbackTo(name, transaction);
    } finally {
      this.#depth--;
    }
    yield* this.#outer.release(name);
    return result;
  }

  /**
   * Works in rounds, and reads the tables after each. A later round makes up for foreign keys that wanted another
   * order, and for what triggers have added or stamped.
   */
  *#converge(tables: StoredTable[], start: RowImage[][], wanted: RowImage[][], errors: unknown[] = []): Work<true> {
    let current = start;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const repairs = tables.flatMap((table, index) =>
        repairsFor(changesBetween(table, current[index] ?? [], wanted[index] ?? []), this.engine, errors.length > 0),
      );
      if (repairs.length === 0) return true;
      errors.length = 0;
      for (const repair of repairs) yield* this.attempt(this.#run(repair, round > 0), errors);
      const previous = current;
      current = yield* this.#read(tables);
      if (round > 0 && String(previous) === String(current)) break;
    }
    throw new NotAsWanted();
  }

  #run({ sql, time }: Repair, setsClock: boolean): Work<unknown> {
    if (time === undefined || !setsClock) return this.#driver.query(sql);
    return this.engine.atTime(time, sql, this.#driver, this.#outer);
  }

  *#read(tables: readonly StoredTable[]): Work<RowImage[][]> {
    const all: RowImage[][] = [];
    for (const table of tables) all.push(yield* this.#select(table, `${table.path} ${this.engine.allRows}`));
    return all;
  }

  *#select({ columns }: StoredTable, from: string, bindings?: readonly unknown[]): Work<RowImage[]> {
    const list = columns.map(({ asLiteral }, index) => `${asLiteral} as c${index}`);
    const rows = yield* this.#driver.query(`select ${list.join()} from ${from}`, bindings);
    return rows.map((row) => Object.values(row) as string[]);
  }

  *#keysFoundBy({ info: { statement }, bindings }: SentStatement, writes: Writes): Work<string[] | undefined> {
    const filter = rowFilterOf(statement);
    const [table, namesake] = yield* this.#describe(
      [bareName(statement.written[0] ?? statement.tables[0] ?? '')],
      writes,
    );
    if (!filter || !table || namesake || table.columns.length === 0) return undefined;
    const offset = statement.tokens[0]?.start ?? 0;
    const values: unknown[] = [];
    const parts = filter.map((token, index) => {
      const gap = token.start === filter[index - 1]?.end ? '' : ' ';
      if (token.kind !== 'placeholder') return gap + statement.text.slice(token.start - offset, token.end - offset);
      values.push(valueOf(token, statement, bindings));
      return gap + (token.value === '?' ? '?' : `$${values.length}`);
    });
    const rows = yield* this.#attemptAs(writes, this.#select(table, parts.join(''), values));
    return rows?.map((row) => keyOf(table, row));
  }

  /** The tables that the work may have changed; `undefined` if one of them cannot be copied. */
  *#tablesOf(writes: Writes): Work<StoredTable[] | undefined> {
    const { footprint } = writes;
    if (footprint.isOpaque) return undefined;
    yield* this.#graph.load();
    const tables = yield* this.#describe([...this.#graph.written(footprint, true)], writes);
    const isKnown = footprint.written.every((written) => tables.some(({ name }) => name === written));
    if (!isKnown || !tables.every(({ canCopy }) => canCopy)) return undefined;
    return [...new Map(tables.map((table) => [table.path, table])).values()].filter(
      ({ columns }) => columns.length > 0,
    );
  }

  *#describe(names: readonly string[], writes: Writes): Work<StoredTable[]> {
    if (names.length === 0) return [];
    if (this.#generation !== schemaGeneration()) this.#described.clear();
    this.#generation = schemaGeneration();
    const { pool } = writes.session;
    const known = this.#described.get(pool) ?? new Map<string, StoredTable[]>();
    this.#described.set(pool, known);
    const schemas = [...writes.footprint.schemas];
    const key = JSON.stringify([names, schemas]);
    const tables =
      known.get(key) ?? (yield* this.#attemptAs(writes, this.engine.describe(this.#driver, names, schemas)));
    if (tables) known.set(key, tables);
    return tables ?? [];
  }

  /** The writer's rights, search path and time zone decide which rows there are, and how they read. */
  *#attemptAs<T>({ session }: Writes, work: Work<T>): Work<T | undefined> {
    try {
      yield* session.activate();
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      return undefined;
    }
    return yield* this.attempt(work);
  }
}
