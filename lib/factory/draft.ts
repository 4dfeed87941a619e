import { isSql } from './engines/common/insert';
import type { Known } from './checks/expression';
import { type Field, fieldOf, type Model } from './model';
import type { Names } from './names';
import { asTyped } from './values/space-of';

/** For each column that a row gets from another row, a number that stands for that row. */
export type ParentRefs = ReadonlyMap<string, number>;

/** A row on its way to the database. */
export interface Draft {
  /** How many rows of its table the factory began before it. */
  readonly serial: number;
  /** From overrides and `define`. */
  readonly given: Map<string, unknown>;
  /** The given values, and those made so far. */
  values: Map<string, unknown>;
  sources?: ParentRefs;
  /** Columns to fill although the database would accept the row without them. */
  needed?: readonly string[];
  /** Columns that a foreign key fills after the others, or in `build` not at all. */
  postponed?: readonly string[];
  /** Whether a needed column that has a counter takes its value from that counter. */
  reservesCounts?: boolean;
}

/** Rows of one table that are made together, and how the user's call led to them. */
export interface Batch {
  readonly model: Model;
  readonly drafts: readonly Draft[];
  readonly origin: FactoryCall;
}

export interface FactoryCall {
  readonly names: Names;
  readonly method: 'create' | 'createMany' | 'build';
  /** The table as the user named it. */
  readonly table: string;
  /** The foreign keys followed from that table to this one. */
  readonly path: readonly { readonly model: Model; readonly columns: readonly string[] }[];
}

export function isNeeded(draft: Draft, field: Field): boolean {
  return field.required || draft.needed?.includes(field.name) === true;
}

/** Has the factory fill these columns, although the database would accept the row without them. */
export function requireColumns(draft: Draft, columns: readonly string[]): void {
  const added = columns.filter((name) => !draft.needed?.includes(name));
  if (added.length > 0) draft.needed = [...(draft.needed ?? []), ...added];
}

/** Whether the factory has yet to make a value for the column. */
export function isOpen(draft: Draft, field: Field): boolean {
  return isNeeded(draft, field) && !draft.values.has(field.name) && !draft.postponed?.includes(field.name);
}

/** Whether the column is left to the database, but could take a made value if that does not do. */
export function isSpare(draft: Draft, field: Field): boolean {
  const canFill = field.filledBy !== 'formula' && !field.inForeignKey && field.type.kind !== 'unsupported';
  return canFill && !isNeeded(draft, field) && !draft.values.has(field.name);
}

/** What the row will hold, as far as that is settled. */
export function knownIn(model: Model, draft: Draft): Known {
  return (name) => {
    const field = fieldOf(model, name);
    const value = draft.values.get(name);
    if (value === undefined) return isNeeded(draft, field) ? undefined : field.initial;
    return isSql(value) ? undefined : asTyped(field.type, value);
  };
}

/** Whether two rows stand alike in these columns. It may say no wrongly, but never yes. */
export function agree(first: Draft, second: Draft, part: 'given' | 'values', columns: readonly string[]): boolean {
  if (first.needed !== second.needed || first.postponed !== second.postponed) return false;
  for (const name of columns) if (first[part].get(name) !== second[part].get(name)) return false;
  return true;
}
