import type { Token } from '../../../sql/tokenize';

/** A table as a statement names it: without a schema, the connection decides. */
export interface TableName {
  readonly schema?: string;
  readonly name: string;
}

/** A piece of a table's definition, in the engine's own SQL. */
export interface Fragment {
  readonly sql: string;
  readonly tokens: readonly Token[];
}

/** What a column can hold, whatever the engine calls it. */
export type ColumnType =
  /** `scale` counts decimal places; a plain float has none. An `inexact` type stores only the nearest float. */
  | {
      readonly kind: 'number';
      readonly min: number;
      readonly max: number;
      readonly scale?: number;
      readonly inexact?: boolean;
    }
  | { readonly kind: 'text' | 'binary'; readonly length: number }
  | { readonly kind: 'choice'; readonly values: readonly unknown[] }
  | { readonly kind: 'uuid' | 'json' | 'date' | 'time' | 'unsupported' }
  /** `years` bounds a narrow type, and `zone` ends a literal of a type that takes one. */
  | { readonly kind: 'timestamp'; readonly years?: readonly [number, number]; readonly zone?: string }
  | { readonly kind: 'array'; readonly element: ColumnType; readonly elementChecks: readonly Fragment[] }
  /** A type of one engine, which spells its own values: a different one for each index below `size`. */
  | { readonly kind: 'spelled'; readonly size: number; readonly spell: (index: number) => unknown };

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  /** The type as the engine prints it. */
  readonly typeName: string;
  readonly nullable: boolean;
  /** What fills the column when an insert leaves it out. */
  readonly filledBy?: 'default' | 'counter' | 'formula' | 'trigger';
  /** The default, or a generated column's formula. */
  readonly expression?: Fragment;
}

export interface UniqueKey {
  readonly name: string;
  /** For an index on expressions, the columns that they mention. */
  readonly columns: readonly string[];
  readonly onExpressions?: boolean;
  /** The condition of a partial index. */
  readonly where?: Fragment;
  readonly nullsCollide?: boolean;
}

export interface ForeignKey {
  readonly name: string;
  readonly columns: readonly string[];
  readonly parent: TableName;
  readonly parentColumns: readonly string[];
}

export interface Check {
  /** What the engine calls the check when a row fails it. */
  readonly name: string;
  readonly condition: Fragment;
  /** For a domain's check, the column that `VALUE` stands for. */
  readonly subject?: string;
}

export interface Table {
  /** The same for every way to name this table. */
  readonly id: string;
  readonly name: string;
  /** The quoted name, for a statement. */
  readonly sql: string;
  readonly columns: readonly Column[];
  readonly uniqueKeys: readonly UniqueKey[];
  readonly foreignKeys: readonly ForeignKey[];
  readonly checks: readonly Check[];
  readonly hasTriggers: boolean;
  /** The code of the triggers that can change a row before it is inserted. */
  readonly beforeInsert: readonly Fragment[];
  /** Whether PostgreSQL has a rule for inserts, which bars the table from a statement with several. */
  readonly hasRules?: boolean;
  /** Whether a rule or a trigger may store a row elsewhere, so that the insert does not return it. */
  readonly redirectsRows?: boolean;
}

export type StoredRow = Record<string, unknown>;
/** The values to insert, by column. */
export type RowValues = ReadonlyMap<string, unknown>;

export const BOOLEAN_TYPE: ColumnType = { kind: 'choice', values: [false, true] };

export function integerType(bits: number, unsigned = false): ColumnType {
  const max = Math.min(2 ** (unsigned ? bits : bits - 1) - 1, Number.MAX_SAFE_INTEGER);
  return { kind: 'number', min: unsigned ? 0 : Math.max(-max - 1, Number.MIN_SAFE_INTEGER), max, scale: 0 };
}

export function decimalType(precision: number, scale: number, unsigned = false): ColumnType & { kind: 'number' } {
  // A double holds 15 digits exactly, so a wider type is used only in part.
  const usedScale = Math.min(scale, Math.max(scale - precision, 0) + 15);
  const max = 10 ** (precision - scale) - 10 ** -usedScale;
  return { kind: 'number', min: unsigned ? 0 : -max, max, scale: usedScale };
}

export function floatType(unsigned = false): ColumnType {
  return { kind: 'number', min: unsigned ? 0 : -Infinity, max: Infinity };
}

/** Whether the database gives each row a value of its own. */
export function differsByItself(column: Column): boolean {
  if (column.filledBy !== 'default') return column.filledBy === 'counter' || column.filledBy === 'trigger';
  const tokens = column.expression?.tokens ?? [];
  return tokens.some((token) => token.kind === 'word' && /uuid|guid|ulid|nanoid|rand|nextval/.test(token.value));
}
