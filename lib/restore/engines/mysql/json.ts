// Oracle's MySQL keeps JSON in a binary form, with decimals, dates and bytes that its text cannot tell from others.
import type { Table, TableChange } from '../common/adapter';
import { literal, type MysqlExecutor } from './executor';
import { literalsOf } from './rows';

const MOST_PATHS = 200;

export interface RowWrite extends TableChange {
  /** They run between the deletes and the inserts. */
  updates: string[];
  isExact: boolean;
}

function addFractionPaths(value: unknown, path: string, paths: Set<string>): void {
  if (typeof value === 'number' && !Number.isInteger(value) && paths.size < MOST_PATHS) paths.add(path);
  if (typeof value !== 'object' || value === null) return;
  for (const [key, item] of Object.entries(value)) {
    addFractionPaths(item, Array.isArray(value) ? `${path}[${key}]` : `${path}.${JSON.stringify(key)}`, paths);
  }
}

/** Conditions, any of which means that the column's value would not survive being written as its text. */
function signsOfLoss(column: string, values: readonly string[]): string[] {
  // A decimal may have the value, the text and the size of a double, so only its type gives it away.
  const paths = new Set<string>();
  for (const value of values) {
    if (value[0] === 'x') addFractionPaths(JSON.parse(Buffer.from(value.slice(1), 'hex').toString()), '$', paths);
  }
  const text = `convert(${column} using utf8mb4)`;
  return [
    `${column} <> cast(${text} as json)`,
    `false /*!50722 or json_storage_size(json_extract(${column}, '$')) <> json_storage_size(${text}) */`,
    ...[...paths].map((path) => `json_type(json_extract(${column}, ${literal(path)})) = 'DECIMAL'`),
  ];
}

export async function findInexactRows(
  executor: MysqlExecutor,
  table: Table,
  rows: readonly string[],
): Promise<string[]> {
  if (rows.length === 0) return [];
  const fields = rows.map((row) => row.split(','));
  const signs = table.columns.flatMap(({ name, hasInexactText }, index) =>
    hasInexactText
      ? signsOfLoss(
          name,
          fields.map((values) => values[index] ?? ''),
        )
      : [],
  );
  const found = await executor.lists(
    `select ${table.rowText} as line from ${table.source} where ${signs.join(' or ')}`,
  );
  return found.flat();
}

/** With `mayUpdate`, an inexact row that is still there under its key is updated, and its JSON is left where it is. */
export function sparingJson(change: TableChange, mayUpdate: boolean): RowWrite {
  const { table, remove, insert } = change;
  const inexact = new Set(change.inexactRows);
  const atRisk = insert.filter((row) => inexact.has(row));
  if (atRisk.length === 0 || !mayUpdate || remove === 'all' || !table.columns.some(({ isKey }) => isKey)) {
    return { ...change, updates: [], isExact: atRisk.length === 0 };
  }

  const keyOf = (row: string): string =>
    row
      .split(',')
      .filter((_, index) => table.columns[index]?.isKey)
      .join();
  const presentRows = new Map(remove.map((row) => [keyOf(row), row]));
  const updated = new Set<string>();
  const updates: string[] = [];
  let isExact = true;
  for (const row of atRisk) {
    const present = presentRows.get(keyOf(row));
    if (present === undefined) {
      isExact = false;
      continue;
    }
    const wanted = literalsOf(table, row);
    const found = literalsOf(table, present);
    const columns = table.columns.map((column, index) => ({
      ...column,
      equation: `${column.name} = ${wanted[index]}`,
      differs: wanted[index] !== found[index],
    }));
    // Every other column is set, or one with ON UPDATE would move.
    const written = columns.filter(({ hasInexactText, differs }) => differs || !hasInexactText);
    if (written.some(({ hasInexactText }) => hasInexactText)) isExact = false;
    const key = columns.filter(({ isKey }) => isKey).map(({ equation }) => equation);
    updates.push(
      `update ${table.target} set ${written.map(({ equation }) => equation).join(', ')} where ${key.join(' and ')}`,
    );
    updated.add(row).add(present);
  }
  const isLeft = (row: string): boolean => !updated.has(row);
  return { table, remove: remove.filter(isLeft), insert: insert.filter(isLeft), updates, isExact };
}
