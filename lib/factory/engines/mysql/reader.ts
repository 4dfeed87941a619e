// SHOW CREATE TABLE is read, because information_schema leaves out temporary tables and differs between the servers.
import type { Knex } from 'knex';
import { SYNTAX } from '../../../sql/syntax';
import { type Token, tokenize } from '../../../sql/tokenize';
import { argumentsAt, keywordAt, readDottedName } from '../../../sql/tokens';
import {
  clausesOf,
  columnsMentioned,
  endOfGroup,
  firstList,
  fragmentOf,
  fragmentWithin,
  nameOf,
  placesOf,
  qualifiedName,
} from '../common/table-sql';
import type { Column, ForeignKey, Fragment, Table, TableName, UniqueKey } from '../common/schema';
import { geometryType } from './geometry';
import { quote, select } from './sql';
import { typeOf } from './types';

type Item = readonly Token[];

// An unknown database, a name that no database or table can have, an unknown table, a table hidden from this user.
const NO_SUCH_TABLE = [1049, 1102, 1103, 1146, 1142];
const AFTER_DEFAULT = ['on', 'comment', 'check', 'invisible', 'auto_increment', 'with', 'without', 'storage', 'srid'];

// The server prints strings in single quotes, so double quotes can only be those of ANSI_QUOTES.
const PRINTED_SYNTAX = { ...SYNTAX.mysql, nameQuotes: '`"' };

// With a plain schema and table to look up, the server opens no other table.
const TRIGGERS = `
select action_timing as timing, action_statement as code from information_schema.triggers
where event_object_schema = ? and event_object_table = ? and event_manipulation = 'INSERT'`;

const has = (item: Item, ...keywords: string[]): boolean => placesOf(item, ...keywords).length > 0;

function readDefault(source: string, item: Item): Fragment | undefined {
  const [place] = placesOf(item, 'default');
  if (place === undefined || keywordAt(item, place + 1) === 'null') return undefined;
  let end = place + 1;
  while (end < item.length && !AFTER_DEFAULT.includes(keywordAt(item, end))) end = endOfGroup(item, end);
  return fragmentWithin(source, item.slice(place + 1, end));
}

/** A key on a column's first characters needs values that differ there, so the column counts as no longer. */
function readColumn(source: string, item: Item, keyParts: readonly Item[]): Column {
  const name = nameOf(source, item[0]);
  const parameters = keywordAt(item, 2) === '(' ? argumentsAt(item, 2).map(([token]) => token?.value ?? '') : [];
  const srid = Number(placesOf(item, 'srid').map((place) => item[place + 1]?.value)[0] ?? 0);
  const type = geometryType(keywordAt(item, 1), srid) ?? typeOf(keywordAt(item, 1), parameters, has(item, 'unsigned'));
  const prefixes = keyParts.filter((part) => part[0]?.value === name && part[2]).map((part) => Number(part[2]?.value));
  const formula = clausesOf(source, item, 'as')[0]?.body;
  const initial = readDefault(source, item);
  const generated = has(item, 'generated', 'always');
  return {
    name,
    type: 'length' in type ? { ...type, length: Math.min(type.length, ...prefixes) } : type,
    typeName: keywordAt(item, 1),
    nullable: !has(item, 'not', 'null'),
    filledBy: generated ? 'formula' : has(item, 'auto_increment') ? 'counter' : initial && 'default',
    expression: formula ?? initial,
  };
}

function readUniqueKey(item: Item, names: readonly string[]): UniqueKey {
  const parts = firstList(item);
  return {
    name: keywordAt(item, 0) === 'primary' ? 'PRIMARY' : (item[2]?.value ?? ''),
    columns: columnsMentioned(parts.flat(), names),
    onExpressions: parts.some((part) => keywordAt(part, 0) === '('),
  };
}

function readForeignKey(item: Item, schema: string | undefined): ForeignKey {
  const { parts, next } = readDottedName(item, (placesOf(item, 'references')[0] ?? 0) + 1);
  const namesIn = (list: Token[][]): string[] => list.map(([token]) => token?.value ?? '');
  return {
    name: item[1]?.value ?? '',
    columns: namesIn(firstList(item)),
    parent: { schema: parts.at(-2) ?? schema, name: parts.at(-1) ?? '' },
    parentColumns: namesIn(argumentsAt(item, next)),
  };
}

export async function showCreateTable(quiet: Knex, sql: string): Promise<string | undefined> {
  try {
    const [row] = await select(quiet, `show create table ${sql}`);
    return row?.['Create Table'] as string | undefined;
  } catch (error) {
    if (NO_SUCH_TABLE.includes((error as { errno: number }).errno)) return undefined;
    throw error;
  }
}

export async function readTable(quiet: Knex, wanted: TableName): Promise<Table | undefined> {
  const sql = qualifiedName(wanted, quote);
  const source = await showCreateTable(quiet, sql);
  if (source === undefined) return undefined;
  const { name } = wanted;
  const schema = wanted.schema ?? String((await select(quiet, 'select database() as home'))[0]?.home);
  const triggers = await select(quiet, TRIGGERS, [schema, name]);

  const items = firstList(tokenize(source, PRINTED_SYNTAX));
  const keys = items.filter((item) => ['primary', 'unique'].includes(keywordAt(item, 0)));
  const columns = items
    .filter((item) => item[0]?.kind === 'name')
    .map((item) => readColumn(source, item, keys.flatMap(firstList)));
  const names = columns.map((column) => column.name);
  return {
    id: qualifiedName({ schema, name }, quote),
    name,
    sql,
    columns,
    uniqueKeys: keys.map((item) => readUniqueKey(item, names)),
    foreignKeys: items.filter((item) => has(item, 'foreign', 'key')).map((item) => readForeignKey(item, wanted.schema)),
    checks: items
      .filter((item) => !has(item, 'not', 'enforced'))
      .flatMap((item) =>
        clausesOf(source, item, 'check').map((check) => ({
          name: check.name ?? `${name}.${item[0]?.value}`,
          condition: check.body,
        })),
      ),
    hasTriggers: triggers.length > 0,
    beforeInsert: triggers
      .filter(({ timing }) => String(timing) === 'BEFORE')
      .map(({ code }) => fragmentOf(String(code), SYNTAX.mysql)),
  };
}
