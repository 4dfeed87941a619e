import type { Known } from './checks/expression';
import type { RestOfRow } from './checks/narrow';
import { type Field, fieldOf, type Model } from './model';
import type { Space } from './values/space';
import { spaceOf } from './values/space-of';

/** How many values a column should offer: a few for variety, or many for a unique key. */
const WANTED = { any: 10, distinct: 20_000 };
// How far a bound is followed through checks such as `a < b` and `b < c`.
const MAX_LINKS = 3;

const unlinkedSpaces = { any: new WeakMap<Field, Space>(), distinct: new WeakMap<Field, Space>() };

function restOfRow(model: Model, known: Known, path: readonly string[]): RestOfRow {
  return {
    known: (name) => (path.includes(name) ? undefined : known(name)),
    boundsOf(name) {
      if (path.includes(name) || path.length > MAX_LINKS || known(name) === null) return undefined;
      return spaceOf(fieldOf(model, name), WANTED.any, restOfRow(model, known, [...path, name])).bounds;
    },
  };
}

/** The values that a column may take beside those that its row already has. */
export function fieldSpace(model: Model, field: Field, use: keyof typeof WANTED, known: Known): Space {
  if (field.linked.length > 0) return spaceOf(field, WANTED[use], restOfRow(model, known, [field.name]));
  const space = unlinkedSpaces[use].get(field) ?? spaceOf(field, WANTED[use]);
  unlinkedSpaces[use].set(field, space);
  return space;
}
