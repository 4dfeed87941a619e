import { SYNTAX } from '../../../sql/syntax';
import { tokenize } from '../../../sql/tokenize';
import { EditedText, TIME } from './edits';
import { fixedReadings, readingEdits } from './readings';

/** A relation as the catalog lists it. */
export interface TableRow {
  id: string;
  schema: string;
  name: string;
  columns: string[];
  /** The defaults that may read the clock, by column. */
  defaults: Record<string, string> | null;
  /** The right to insert is granted column by column, so a statement may not be allowed to name one more. */
  hasColumnGrants: boolean;
}

/** A column's default that reads the clock. */
export interface ClockDefault {
  readonly table: string;
  readonly column: string;
  /** The default, reading the application's time. */
  readonly sql: string;
  readonly isFrozen: boolean;
}

export interface ClockTable {
  readonly columns: readonly string[];
  readonly defaults: readonly ClockDefault[];
}

export function describeDefault({ table, column }: ClockDefault): string {
  return `the default of ${table}.${column}`;
}

/** The catalog prints a CASE on several lines, which would change the line numbers in a function's errors. */
function onOneLine(sql: string): string {
  const tokens = tokenize(sql, SYNTAX.postgres);
  return tokens
    .map(({ start, end }, index) => (tokens[index - 1]?.end === start ? '' : ' ') + sql.slice(start, end))
    .join('');
}

function clockTableOf({ name, columns, defaults, hasColumnGrants }: TableRow): ClockTable | undefined {
  const found = Object.entries(defaults ?? {}).flatMap(([column, printed]) => {
    const expression = onOneLine(printed);
    const tokens = tokenize(expression, SYNTAX.postgres);
    // The catalog qualifies the user's own functions.
    const edits = readingEdits(tokens, new Set());
    const isFixed = fixedReadings(tokens).length > 0;
    if (edits.length === 0 && !isFixed) return [];
    const { text } = new EditedText(expression, edits, TIME);
    return [{ table: name, column, sql: text, isFrozen: isFixed || hasColumnGrants }];
  });
  return found.length > 0 ? { columns, defaults: found } : undefined;
}

interface Namesake {
  readonly id: string;
  readonly schema: string;
  readonly table: ClockTable | undefined;
}

/** Finds the tables with defaults that read the clock, by the names that statements use. */
export class ClockTables {
  readonly #byName = new Map<string, Namesake[]>();

  constructor(rows: readonly TableRow[]) {
    for (const row of rows) {
      const namesake = { id: row.id, schema: row.schema, table: clockTableOf(row) };
      this.#byName.set(row.name, [...(this.#byName.get(row.name) ?? []), namesake]);
    }
  }

  /** What a name may mean. There is more than one meaning only if the search path decides which defaults apply. */
  meaningsOf(name: readonly string[]): (ClockTable | undefined)[] {
    const schema = name.at(-2);
    const tables = (this.#byName.get(name.at(-1) ?? '') ?? [])
      .filter((namesake) => schema === undefined || namesake.schema === schema)
      .map(({ table }) => table);
    if (tables.length <= 1) return tables;
    return [...new Map(tables.map((table) => [JSON.stringify(table), table])).values()];
  }

  withId(name: string, id: unknown): ClockTable | undefined {
    return this.#byName.get(name)?.find((namesake) => namesake.id === id)?.table;
  }

  /** The defaults of all tables with this bare name. */
  defaultsOf(name: string): ClockDefault[] {
    return this.meaningsOf([name]).flatMap((table) => table?.defaults ?? []);
  }
}
