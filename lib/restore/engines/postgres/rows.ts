import type { Table } from '../common/adapter';
import { insertStatements } from '../common/sql';
import { literal } from './executor';

/** Turns the text of a record, such as `(1,,"a ""b""")`, into literals. Each column's own type reads its literal. */
function literalsOf(row: string): string[] {
  const literals: string[] = [];
  let start = 1;
  let quoted = false;
  for (let at = start; at < row.length; at++) {
    if (row[at] === '"') quoted = !quoted;
    if (quoted || (row[at] !== ',' && at < row.length - 1)) continue;
    const field = row.slice(start, at);
    if (field === '') literals.push('null');
    else literals.push(literal(field[0] === '"' ? field.slice(1, -1).replace(/(["\\])\1/g, '$1') : field));
    start = at + 1;
  }
  return literals;
}

export function inserts(table: Table, rows: readonly string[]): string[] {
  if (table.columns.length === 0) return rows.map(() => `insert into ${table.target} default values`);
  return insertStatements(table, rows.map(literalsOf), 'overriding system value ');
}
