import { readSql, type Statement } from '../../sql/read-sql';
import { hasKeywords, keywordAt, keywordsAt } from '../../sql/tokens';
import type { Driver } from '../common/driver';
import { bareName, doubleQuoted } from '../common/quote';
import type { Work } from '../common/work';

export interface ForeignKey {
  readonly parent: string;
  readonly columns: [own: string, referenced: string][];
  readonly onDelete: string;
  readonly onUpdate: string;
}

/** A table that has foreign keys. */
export interface Child {
  readonly schema: string;
  readonly name: string;
  readonly keys: ForeignKey[];
  readonly defers: boolean;
  readonly hasRowid: boolean;
}

/** What a statement may do to a table's rows. */
export interface Change {
  readonly table: string;
  readonly inserts: boolean;
  readonly deletes: boolean;
  /** The names that an update mentions outside its conditions, which include the columns that it sets. */
  readonly sets: ReadonlySet<string>;
}

const KEYS = `select t.name, k.id, k."table" as parent, k."from" as own, k.on_delete, k.on_update,
    coalesce(k."to", (select name from pragma_table_info(k."table", ?) where pk = k.seq + 1)) as referenced`;
const MAY_DEFER = `select 1 from sqlite_master where sql like '%deferred%'
  union all select 1 from pragma_database_list where seq > 0`;
const ROWID = ['rowid', 'oid', '_rowid_'];

/** Much cheaper than reading the keys, and false for most schemas. */
export function* mayDeferKeys(driver: Driver): Work<boolean> {
  return (yield* driver.query(MAY_DEFER)).length > 0;
}

export function setsAny({ sets }: Change, columns: readonly string[]): boolean {
  return sets.size > 0 && [...columns, ...ROWID].some((column) => sets.has(column.toLowerCase()));
}

function namesSetBy({ tokens }: Statement): Set<string> {
  const names = new Set<string>();
  let depth = 0;
  let isSetting = false;
  for (const [index, { value }] of tokens.entries()) {
    const keyword = keywordAt(tokens, index);
    depth += Number(keyword === '(') - Number(keyword === ')');
    if (depth === 0 && /^(?:set|where|returning)$/.test(keyword)) isSetting = keyword === 'set';
    else if (isSetting) names.add(value.toLowerCase());
  }
  return names;
}

/** The foreign keys and triggers of every attached database. Tables go by their bare names. */
export class KeySchema {
  readonly children: Child[] = [];
  readonly #triggers = new Map<string, Statement[]>();
  /** Tables with a constraint that deletes the row in its way. */
  readonly #replacing = new Set<string>();

  static *read(driver: Driver): Work<KeySchema> {
    const found = new KeySchema();
    for (const { name } of yield* driver.query('pragma database_list')) yield* found.#add(driver, String(name));
    return found;
  }

  /** What the statement does, and what the triggers that it may fire do. */
  changesOf(statement: Statement): Change[] {
    const statements = new Set([statement]);
    const changes: Change[] = [];
    for (const each of statements) {
      const { verb, tokens, written } = each;
      const drops = keywordsAt(tokens, 0, 'drop', 'table');
      if (verb === 'schema' && !drops) continue;
      for (const table of written.map(bareName)) {
        const replaces =
          this.#replacing.has(table) || hasKeywords(tokens, 'or', 'replace') || hasKeywords(tokens, 'replace', 'into');
        const deletes = verb === 'delete' || drops || replaces;
        changes.push({ table, inserts: verb === 'insert', deletes, sets: namesSetBy(each) });
        if (!drops) for (const fired of this.#triggers.get(table) ?? []) statements.add(fired);
      }
    }
    return changes;
  }

  /** The keys that refer to rows which the change may remove or renumber. */
  referrersOf(change: Change): [Child, ForeignKey][] {
    const isHit = ({ parent, columns }: ForeignKey): boolean =>
      parent.toLowerCase() === change.table &&
      (change.deletes ||
        setsAny(
          change,
          columns.map(([, referenced]) => referenced),
        ));
    return this.children.flatMap((child) => child.keys.filter(isHit).map((key): [Child, ForeignKey] => [child, key]));
  }

  *#add(driver: Driver, schema: string): Work<void> {
    const master = `${doubleQuoted(schema)}.sqlite_master`;
    const definitions = new Map<string, string>();
    for (const row of yield* driver.query(
      `select type, tbl_name, sql from ${master} where type in ('table', 'trigger')`,
    )) {
      const [name, sql] = [String(row.tbl_name).toLowerCase(), String(row.sql)];
      if (row.type === 'trigger') this.#triggers.set(name, [...(this.#triggers.get(name) ?? []), ...bodyOf(sql)]);
      else definitions.set(name, sql);
      if (row.type === 'table' && /\bconflict\s+replace\b/i.test(sql)) this.#replacing.add(name);
    }
    const from = `from ${master} t, pragma_foreign_key_list(t.name, ?) k where t.type = 'table'`;
    const children = new Map<string, Child>();
    for (const row of yield* driver.query(`${KEYS} ${from}`, [schema, schema])) {
      const name = String(row.name);
      const sql = definitions.get(name.toLowerCase()) ?? '';
      const child = children.get(name) ?? {
        schema,
        name,
        keys: [],
        defers: /\binitially\s+deferred\b/i.test(sql),
        hasRowid: !/\bwithout\s+rowid\b/i.test(sql),
      };
      children.set(name, child);
      const key = (child.keys[Number(row.id)] ??= {
        parent: String(row.parent),
        columns: [],
        onDelete: String(row.on_delete),
        onUpdate: String(row.on_update),
      });
      key.columns.push([String(row.own), String(row.referenced)]);
    }
    this.children.push(...children.values());
  }
}

function bodyOf(trigger: string): readonly Statement[] {
  const tokens = readSql(trigger, 'sqlite')[0]?.tokens ?? [];
  const begin = tokens.find((_, index) => keywordAt(tokens, index) === 'begin' && keywordAt(tokens, index - 1) !== '.');
  return readSql(trigger.slice(begin?.end, tokens.at(-1)?.start), 'sqlite');
}
