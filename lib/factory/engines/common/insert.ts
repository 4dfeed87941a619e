import type { Column, RowValues, Table } from './schema';

/** How one engine writes a multi-row insert. */
export interface InsertSyntax {
  readonly quote: (name: string) => string;
  readonly maxBindings: number;
  /** How many characters of values one statement may hold. */
  readonly maxLength?: number;
  /** The SQL for a value that one row leaves out and another gives. It may add to `bindings`. */
  omitted(column: Column, bindings: unknown[]): string;
  beforeValues?(columns: readonly Column[]): string;
}

export interface Insert {
  readonly sql: string;
  readonly bindings: unknown[];
  readonly rowCount: number;
}

const MAX_ROWS = 1000;
// Even with every character escaped, this stays under the smallest default packet limit, MySQL 5.7's 4 MB.
const MAX_LENGTH = 1_000_000;

/** The statements that insert these rows in order, each within the engine's limits. */
export function* insertsOf(table: Table, rows: readonly RowValues[], syntax: InsertSyntax): Generator<Insert> {
  let columns = table.columns.filter(({ name }) => rows.some((row) => row.has(name)));
  if (columns.length === 0) columns = table.columns.filter(({ filledBy }) => filledBy !== 'formula').slice(0, 1);
  const names = columns.map(({ name }) => syntax.quote(name)).join(', ');
  const head = `insert into ${table.sql} (${names}) ${syntax.beforeValues?.(columns) ?? ''}values `;

  let tuples: string[] = [];
  let bindings: unknown[] = [];
  let length = 0;
  // Not `bindings.length`: a raw value is one entry there, and brings bindings of its own.
  let bound = 0;
  for (const row of rows) {
    let rowBindings = 0;
    for (const value of row.values()) rowBindings += bindingsIn(value);
    const overLimit = bound + rowBindings > syntax.maxBindings;
    if (tuples.length > 0 && (overLimit || tuples.length === MAX_ROWS || length > (syntax.maxLength ?? MAX_LENGTH))) {
      yield { sql: head + tuples.join(', '), bindings, rowCount: tuples.length };
      [tuples, bindings, length, bound] = [[], [], 0, 0];
    }
    let tuple = '';
    for (const column of columns) {
      const value = row.get(column.name);
      if (value !== undefined) bindings.push(value);
      if (typeof value === 'string' || value instanceof Uint8Array) length += value.length;
      tuple += (tuple === '' ? '(' : ', ') + (value === undefined ? syntax.omitted(column, bindings) : '?');
    }
    tuples.push(`${tuple})`);
    bound += rowBindings;
  }
  if (tuples.length > 0) yield { sql: head + tuples.join(', '), bindings, rowCount: tuples.length };
}

/** Whether a value is SQL, such as `knex.fn.now()` or a subquery, so that only the database knows what it comes to. */
export function isSql(value: unknown): value is { toSQL(): { bindings?: readonly unknown[] } } {
  return typeof value === 'object' && typeof (value as { toSQL?: unknown } | null)?.toSQL === 'function';
}

function bindingsIn(value: unknown): number {
  return isSql(value) ? (value.toSQL().bindings?.length ?? 0) : 1;
}
