// Whether a row needs a parent for a foreign key, and whether it can share one with the other rows of its batch.
import { fingerprintOf } from './engines/common/lookup';
import type { ForeignKey, RowValues } from './engines/common/schema';
import { type Batch, type Draft, isNeeded } from './draft';
import { fieldSpace } from './field-space';
import { fieldOf, type ModelKey, type Model } from './model';

export interface ParentNeed {
  /** Columns that have their value before the parent exists, which must agree with them. */
  readonly bound: readonly string[];
  /** Columns that take their value from the parent. */
  readonly supplied: readonly string[];
  /** Whether defaults, beside any given values, make up the whole key. Its parent may well exist. */
  readonly isByDefault: boolean;
  /** The values of such a key, by the parent's columns, once it is known to name no row. */
  readonly parentKey?: RowValues;
}

/** The need of each row of a batch, for one key. */
export type Needs = readonly (ParentNeed | undefined)[];

export function parentColumn(key: ForeignKey, column: string): string {
  return key.parentColumns[key.columns.indexOf(column)] as string;
}

/** Narrowest first, so that `(tenant_id)` settles the tenant of `(tenant_id, user_id)`. */
export function foreignKeysOf({ table }: Model): ForeignKey[] {
  return table.foreignKeys.toSorted((a, b) => a.columns.length - b.columns.length);
}

export function parentNeed(model: Model, key: ForeignKey, draft: Draft): ParentNeed | undefined {
  const [bound, supplied] = [[], []] as [string[], string[]];
  for (const name of key.columns) {
    const field = fieldOf(model, name);
    const isSet = draft.given.has(name) || draft.sources?.has(name) === true;
    // A key with a null in it points at nothing.
    if (isSet ? draft.given.get(name) === null : !isNeeded(draft, field) && field.initial === null) return undefined;
    (isSet || (!isNeeded(draft, field) && field.initial !== undefined) ? bound : supplied).push(name);
  }
  const isMade = supplied.some((name) => isNeeded(draft, fieldOf(model, name)));
  const isInherited = bound.some((name) => draft.sources?.has(name));
  if (isMade || (isInherited && supplied.length === 0)) return { bound, supplied, isByDefault: false };
  const open = key.columns.filter((name) => !draft.given.has(name));
  const isByDefault =
    !isInherited && open.length > 0 && open.every((name) => fieldOf(model, name).filledBy === 'default');
  return isByDefault ? { bound: key.columns, supplied: [], isByDefault } : undefined;
}

/** Tells rows apart that would break a unique key if they had one parent: the first of each kind may share it. */
export function keyConflictsIn(
  { model, drafts }: Batch,
  key: ForeignKey,
): (draft: Draft, need: ParentNeed) => ModelKey[] {
  const ordered = foreignKeysOf(model);
  const suppliedLater = ordered.slice(ordered.indexOf(key) + 1).flatMap(({ columns }) => columns);
  const hasEnoughValues = (name: string): boolean => {
    const field = fieldOf(model, name);
    if (field.inForeignKey) return !key.columns.includes(name) && suppliedLater.includes(name) && field.required;
    return field.required && fieldSpace(model, field, 'distinct', () => undefined).size >= 2 * drafts.length;
  };
  const keys = model.keys
    .filter(({ columns }) => columns.some((name) => key.columns.includes(name)))
    .map((unique) => {
      const others = unique.columns
        .map((name) => fieldOf(model, name))
        .filter(({ name }) => !key.columns.includes(name));
      const differing = others.filter(
        (field) =>
          field.differsByItself ||
          hasEnoughValues(field.name) ||
          (!field.required && field.initial === null && !unique.nullsCollide),
      );
      return { unique, differing, seen: new Set<string>() };
    });
  return (draft, need) =>
    keys
      .filter(({ unique, differing, seen }) => {
        if (!unique.columns.some((name) => need.supplied.includes(name))) return false;
        if (differing.some(({ name }) => !draft.given.has(name) && !draft.sources?.has(name))) return false;
        const kind = identityOf(unique.columns, draft);
        return seen.size === seen.add(kind).size;
      })
      .map(({ unique }) => unique);
}

/** Equal for rows that are sure to have the same values in these columns, as far as they are set. */
export function identityOf(columns: readonly string[], draft: Draft): string {
  return fingerprintOf(
    columns.map((name) => (draft.sources?.has(name) ? `\0${draft.sources.get(name)}` : draft.given.get(name))),
  );
}
