import type { Statement } from '../../sql/read-sql';
import { hasKeywords } from '../../sql/tokens';
import type { Driver } from '../driver';
import { bareName, doubleQuoted } from '../quote';
import type { Work } from '../work';
import { FOREIGN_KEY_FAILED } from './driver-errors';

const CANDIDATES =
  "select name, type, sql from sqlite_master where type = 'trigger' or (type = 'table' and sql like '%deferred%')";
const KEYS = `select k.id, k."table" as parent, k."from" as own,
    coalesce(k."to", (select name from pragma_table_info(k."table") where pk = k.seq + 1)) as referenced
  from pragma_foreign_key_list(?) k`;

interface Schema {
  /** Tables with a deferred foreign key, by lower-case name; none while foreign keys are off. */
  tables: Map<string, { name: string; hasRowid: boolean }>;
  hasTriggers: boolean;
}

/** What a transaction is judged by at its commit. */
interface Watch {
  /** Violations that were there before it, which SQLite would not count either. */
  before: number;
  /** It deferred every foreign key. */
  all: boolean;
}

function onlyInserts({ verb, tokens }: Statement): boolean {
  return verb === 'insert' && !hasKeywords(tokens, 'replace') && !hasKeywords(tokens, 'do', 'update');
}

/** Checks deferred foreign keys when the application commits. SQLite counts violations, but tells only a real COMMIT. */
export class DeferredKeys {
  readonly #driver: Driver;
  readonly #watches = new WeakMap<object, Watch>();
  #schema: Schema | undefined;
  #changedSchema = false;
  #knownSound = false;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  noteSchemaChange(): void {
    this.#schema = undefined;
    this.#changedSchema = true;
  }

  noteRollback(): void {
    if (this.#changedSchema) this.#schema = undefined;
  }

  noteSwitch(): void {
    this.noteSchemaChange();
    this.#knownSound = false;
  }

  defersAll(transaction: object): boolean {
    return this.#watches.get(transaction)?.all ?? false;
  }

  /** Call before a write. Resolves to whether the transaction will need a check. */
  *watch(transaction: object, statement: Statement): Work<boolean> {
    if (this.#watches.has(transaction)) return true;
    const { tables, hasTriggers } = this.#schema ?? (yield* this.#readSchema());
    if (tables.size === 0) return false;
    if (onlyInserts(statement) && !hasTriggers && !statement.written.some((table) => tables.has(bareName(table))))
      return false;
    const before = this.#knownSound ? 0 : yield* this.#countViolations(false);
    this.#knownSound = before === 0;
    this.#watches.set(transaction, { before, all: false });
    return true;
  }

  *watchAll(transaction: object): Work<void> {
    const watch = this.#watches.get(transaction);
    if (watch?.all) return;
    const own = watch ? (yield* this.#countViolations(false)) - watch.before : 0;
    this.#watches.set(transaction, { before: (yield* this.#countViolations(true)) - own, all: true });
  }

  /** Resolves to the error that a commit would give. `lone` is the transaction's only statement, just run. */
  *check(transaction: object, lone?: Statement): Work<Error | undefined> {
    const watch = this.#watches.get(transaction);
    if (!watch || (lone && (yield* this.#insertedOneSoundRow(lone)))) return undefined;
    return (yield* this.#countViolations(watch.all)) > watch.before
      ? this.#driver.error(FOREIGN_KEY_FAILED)
      : undefined;
  }

  /** Spares the commonest write a scan of the whole table. */
  *#insertedOneSoundRow(statement: Statement): Work<boolean> {
    const table = this.#schema?.tables.get(bareName(statement.written[0] ?? ''));
    if (!table?.hasRowid || this.#schema?.hasTriggers || !onlyInserts(statement)) return false;
    const keys = new Map<unknown, { parent: string; nulls: string[]; matches: string[] }>();
    for (const { id, parent, own, referenced } of yield* this.#driver.query(KEYS, [table.name])) {
      const key = keys.get(id) ?? { parent: doubleQuoted(String(parent)), nulls: [], matches: [] };
      key.nulls.push(`child.${doubleQuoted(String(own))} is null`);
      key.matches.push(`parent.${doubleQuoted(String(referenced))} = child.${doubleQuoted(String(own))}`);
      keys.set(id, key);
    }
    const conditions = [...keys.values()].map(
      ({ parent, nulls, matches }) =>
        ` and (${nulls.join(' or ')} or exists (select 1 from ${parent} parent where ${matches.join(' and ')}))`,
    );
    const sql = `select 1 from ${doubleQuoted(table.name)} child where changes() = 1 and child._rowid_ = last_insert_rowid()`;
    return (yield* this.#driver.query(sql + conditions.join(''))).length > 0;
  }

  *#countViolations(all: boolean): Work<number> {
    const { tables } = this.#schema ?? (yield* this.#readSchema());
    if (all)
      return (yield* this.#driver.query(
        'select 1 from pragma_foreign_keys, pragma_foreign_key_check where foreign_keys',
      )).length;
    let count = 0;
    for (const { name } of tables.values())
      count += (yield* this.#driver.query(`pragma foreign_key_check(${doubleQuoted(name)})`)).length;
    return count;
  }

  *#readSchema(): Work<Schema> {
    const rows = yield* this.#driver.query(CANDIDATES);
    const deferring = rows.filter(({ type, sql }) => type === 'table' && /\binitially\s+deferred\b/i.test(String(sql)));
    const enforced =
      deferring.length > 0 && Number((yield* this.#driver.query('pragma foreign_keys'))[0]?.foreign_keys) === 1;
    const tables: Schema['tables'] = new Map();
    for (const { name, sql } of enforced ? deferring : []) {
      tables.set(String(name).toLowerCase(), {
        name: String(name),
        hasRowid: !/\bwithout\s+rowid\b/i.test(String(sql)),
      });
    }
    return (this.#schema = { tables, hasTriggers: rows.some(({ type }) => type === 'trigger') });
  }
}
