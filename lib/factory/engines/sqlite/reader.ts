import type { Knex } from 'knex';
import { SYNTAX } from '../../../sql/syntax';
import { type Token, tokenize } from '../../../sql/tokenize';
import { isIdentifier } from '../../../sql/tokens';
import {
  clausesOf,
  columnsMentioned,
  findName,
  firstList,
  fragmentOf,
  fragmentWithin,
  nameOf,
  placesOf,
  qualifiedName,
} from '../common/table-sql';
import type { Column, ForeignKey, Fragment, Table, TableName, UniqueKey } from '../common/schema';
import { quote, select } from './sql';
import { typeOf } from './types';

type SchemaRow = { type: string; name: string; sql: string | null };
type ColumnInfo = {
  name: string;
  type: string;
  notnull: number;
  dflt_value: string | null;
  pk: number;
  hidden: number;
};
type IndexInfo = { key: string; origin: string; name: string | null };
type ForeignKeyInfo = { id: number; table: string; from: string; to: string | null };

const UNIQUE_INDEXES = `
select l.name as key, l.origin, i.name from pragma_index_list(?, ?) l, pragma_index_info(l.name, ?) i
where l."unique" order by l.origin <> 'pk', l.name, i.seqno`;

// A key that names no column points at the parent's primary key.
const FOREIGN_KEYS = `
select f.id, f."table", f."from", coalesce(p.name, f."to") as "to" from pragma_foreign_key_list(?, ?) f
left join pragma_table_info(f."table", ?) p on iif(f."to" is null, p.pk = f.seq + 1, p.name = f."to" collate nocase)
order by f.id desc, f.seq`;

export const TABLES = `
select schema, name from pragma_table_list where type in ('table', 'virtual') and name not like 'sqlite\\_%' escape '\\'`;

function groupsOf<T>(rows: readonly T[], keyOf: (row: T) => unknown): [T, ...T[]][] {
  return [...new Set(rows.map(keyOf))].map((key) => rows.filter((row) => keyOf(row) === key) as [T, ...T[]]);
}

function readDefault(sql: string): Fragment | undefined {
  if (/^null$/i.test(sql)) return undefined;
  const written = fragmentOf(sql, SYNTAX.sqlite);
  const [first, second] = written.tokens;
  if (second || !isIdentifier(first) || /^(?:true|false|current_\w+)$/i.test(sql)) return written;
  // As a default, and nowhere else, a name stands for its own text.
  return fragmentOf(`'${nameOf(sql, first).replaceAll("'", "''")}'`, SYNTAX.sqlite);
}

function readColumn(info: ColumnInfo, source: string, item: readonly Token[], isRowId: boolean): Column {
  const formula = Number(info.hidden) > 1 ? clausesOf(source, item, 'as')[0]?.body : undefined;
  const initial = readDefault(info.dflt_value ?? 'null');
  return {
    name: info.name,
    type: typeOf(info.type),
    typeName: info.type,
    // SQLite lets a primary key be null, which no one who declares one means.
    nullable: !Number(info.notnull) && !Number(info.pk),
    filledBy: formula ? 'formula' : isRowId ? 'counter' : initial && 'default',
    expression: isRowId ? undefined : (formula ?? initial),
  };
}

function readUniqueKey(parts: [IndexInfo, ...IndexInfo[]], entries: readonly SchemaRow[], names: string[]): UniqueKey {
  const name = parts[0].key;
  const source = entries.find((entry) => entry.name === name)?.sql ?? '';
  const tokens = tokenize(source, SYNTAX.sqlite);
  const [where] = placesOf(tokens, 'where');
  const onExpressions = parts.some((part) => part.name === null);
  return {
    name,
    columns: onExpressions
      ? columnsMentioned(firstList(tokens).flat(), names)
      : parts.map((part) => part.name as string),
    onExpressions,
    where: where === undefined ? undefined : fragmentWithin(source, tokens.slice(where + 1)),
  };
}

export async function readTable(quiet: Knex, wanted: TableName): Promise<Table | undefined> {
  const [found] = (await select(
    quiet,
    `${TABLES} and name = ? collate nocase and schema = coalesce(?, schema) collate nocase
     order by schema <> 'temp', schema <> 'main'`,
    [wanted.name, wanted.schema ?? null],
  )) as { schema: string; name: string }[];
  if (!found) return undefined;
  const { schema, name } = found;
  const listEntries = `select type, name, sql from ${quote(schema)}.sqlite_master where tbl_name = ? collate nocase`;
  const entries = (await select(quiet, listEntries, [name])) as SchemaRow[];
  const infos = (await select(quiet, 'select * from pragma_table_xinfo(?, ?) where hidden <> 1', [
    name,
    schema,
  ])) as ColumnInfo[];
  const indexes = (await select(quiet, UNIQUE_INDEXES, [name, schema, schema])) as IndexInfo[];
  const references = (await select(quiet, FOREIGN_KEYS, [name, schema, schema])) as ForeignKeyInfo[];

  const source = entries.find((entry) => entry.type === 'table')?.sql ?? '';
  const items = firstList(tokenize(source, SYNTAX.sqlite));
  const names = infos.map((info) => info.name);
  // Every primary key has an index, except the one that is the row id.
  const rowId = indexes.some((index) => index.origin === 'pk') ? undefined : infos.find((info) => Number(info.pk));
  return {
    id: qualifiedName(found, quote),
    name,
    sql: qualifiedName({ schema: wanted.schema, name }, quote),
    columns: infos.map((info, index) => readColumn(info, source, items[index] ?? [], info === rowId)),
    uniqueKeys: [
      ...(rowId ? [{ name: 'primary key', columns: [rowId.name] }] : []),
      ...groupsOf(indexes, (index) => index.key).map((parts) => readUniqueKey(parts, entries, names)),
    ],
    foreignKeys: groupsOf(references, (reference) => reference.id).map((parts): ForeignKey => ({
      // The engine does not say which foreign key a row failed.
      name: 'FOREIGN KEY',
      columns: parts.map((part) => findName(names, part.from) ?? part.from),
      parent: { schema: wanted.schema, name: parts[0].table },
      parentColumns: parts.map((part) => part.to ?? 'rowid'),
    })),
    checks: items
      .flatMap((item) => clausesOf(source, item, 'check'))
      .map(({ name, body }) => ({ name: name ?? unnamedCheck(body.sql, body.tokens), condition: body })),
    hasTriggers: entries.some((entry) => entry.type === 'trigger'),
    // A trigger cannot assign to the new row here.
    beforeInsert: [],
  };
}

/** SQLite calls a check by its text, and unquotes that as if it were a name, which drops all after the closing quote. */
function unnamedCheck(sql: string, [first]: readonly Token[]): string {
  return first?.kind === 'name' || first?.kind === 'string' ? first.value : sql;
}
