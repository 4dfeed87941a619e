import { backQuoted } from '../../../dialects/common/quote';
import type { Column, Table } from '../common/adapter';
import { insertStatements } from '../common/sql';

export interface ColumnFacts {
  name: string;
  type: string;
  charset: string | null;
  isKey: boolean;
}

const BYTES = /binary|blob|^bit$|geom|point|linestring|polygon|vector/;
const NUMBER = /^(?:(?:tiny|small|medium|big)?int|decimal|float|double|year)$/;

/** A row is its values with commas between: `null`, a number, or `x` and the hex of text or bytes. */
function encode({ name, type, charset }: ColumnFacts): Column & { text: string } {
  const column = backQuoted(name);
  // A float prints only six digits, and a double as many as it needs.
  if (NUMBER.test(type)) return { name: column, text: /float|double/.test(type) ? `${column} + 0e0` : column };
  const bytes = `concat('x', hex(concat(${column})))`;
  if (BYTES.test(type)) return { name: column, encoding: 'binary', text: bytes };
  if (charset) return { name: column, encoding: charset, text: bytes };
  return { name: column, encoding: 'utf8mb4', text: `concat('x', hex(convert(${column} using utf8mb4)))` };
}

export function toTable(name: string, engine: string | undefined, facts: readonly ColumnFacts[]): Table {
  // Only Oracle's MySQL has this type. MariaDB keeps JSON as text.
  const columns = facts.map((column) => ({
    ...encode(column),
    isKey: column.isKey || undefined,
    hasInexactText: column.type === 'json' || undefined,
  }));
  // A value too long for a packet gives null, which must not pass for a real one.
  const values = columns.map(({ name, text }) => `if(${name} <=> null, 'null', ${text})`);
  return {
    name,
    target: backQuoted(name),
    source: backQuoted(name),
    columns: columns.map(({ name, encoding, isKey, hasInexactText }) => ({ name, encoding, isKey, hasInexactText })),
    hasFixedOrder: engine === 'InnoDB' && columns.some(({ isKey }) => isKey),
    hasInexactText: columns.some(({ hasInexactText }) => hasInexactText),
    rowText: `cast(concat(${values.join(`, ',', `) || `''`}) as binary)`,
    rowSize: ['0', ...columns.map(({ name }) => `ifnull(length(${name}), 0)`)].join(' + '),
  };
}

export function literalsOf({ columns }: Table, row: string): string[] {
  return row
    .split(',')
    .map((value, index) => (value[0] === 'x' ? `_${columns[index]?.encoding} x'${value.slice(1)}'` : value));
}

export function inserts(table: Table, rows: readonly string[]): string[] {
  return insertStatements(
    table,
    rows.map((row) => literalsOf(table, row)),
  );
}
