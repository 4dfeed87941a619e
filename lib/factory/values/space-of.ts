import type { ColumnType } from '../engines/common/schema';
import { evaluate, LENGTH_FUNCTIONS, magnitudeOf, truthOf } from '../checks/evaluate';
import { type Expression, isColumn, partsOf } from '../checks/expression';
import { comparisonOf, listedValues, rangesOf, type RestOfRow } from '../checks/narrow';
import { parseExpression } from '../checks/parse';
import { comparing, intersect, type Ranges, sizeOf } from '../checks/ranges';
import { orderedSpace, type Scale, scalesOf } from './ordered-space';
import { evenSpace, listSpace, type Space } from './space';
import { binarySpace, textSpace, uuidSpace } from './text-space';

/** A column to find values for. */
export interface CheckedColumn {
  readonly name: string;
  readonly type: ColumnType;
  /** All the checks on it, as one. */
  readonly condition: Expression;
}

const ALONE: RestOfRow = { known: () => undefined, boundsOf: () => undefined };

/** A number as a number, though a driver or a printed check has it as a string. */
export function asTyped(type: ColumnType, value: unknown): unknown {
  if (type.kind === 'text' && typeof value === 'number') return String(value);
  const isNumeric = type.kind === 'number' && typeof value === 'string';
  return isNumeric && Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}

/** The values that fit a column's type and checks. Numbers get as many decimal places as it takes to have `wanted`. */
export function spaceOf(subject: CheckedColumn, wanted: number, rest: RestOfRow = ALONE): Space {
  const { name, type, condition } = subject;
  const listed = type.kind === 'choice' ? type.values : listedValues(condition, name, rest.known);
  if (listed) return passing(subject, listed, rest);
  const space = openSpace(subject, wanted, rest);
  if (space.size > 0) return space;
  // A range that is too narrow or too far out for our steps may still include its own ends.
  const ends = partsOf(condition).flatMap((part) => comparisonOf(part, (side) => isColumn(side, name))?.other ?? []);
  const values = ends.map((end) => evaluate(end, rest.known));
  return passing(subject, values, rest);
}

function passing({ name, type, condition }: CheckedColumn, values: readonly unknown[], { known }: RestOfRow): Space {
  const fits = (value: unknown): boolean => {
    if (value === undefined || value === null) return false;
    if (type.kind === 'text' && typeof value === 'string' && [...value].length > type.length) return false;
    if (type.kind === 'number' && typeof value === 'number') {
      if (value < type.min || value > type.max || (type.scale === 0 && !Number.isInteger(value))) return false;
    }
    return truthOf(condition, (column) => (column === name ? value : known(column))) !== false;
  };
  const fitting = [...new Set(values.map((value) => asTyped(type, value)))].filter(fits);
  const magnitudes = scalesOf(type).length > 0 ? fitting.map((value) => magnitudeOf(value) ?? NaN) : [NaN];
  const bounds = [Math.min(...magnitudes), Math.max(...magnitudes)] as const;
  return { ...listSpace(fitting), bounds: bounds.every(Number.isFinite) ? bounds : undefined };
}

function lengthsOf({ name, condition }: CheckedColumn, longest: number, rest: RestOfRow): Ranges {
  const isText = (side: Expression | undefined): boolean =>
    isColumn(side, name) || (side?.kind === 'call' && side.name.endsWith('trim') && isText(side.args[0]));
  const isSubject = (side: Expression): boolean =>
    side.kind === 'call' && LENGTH_FUNCTIONS.includes(side.name) && isText(side.args[0]);
  return intersect([[0, longest]], rangesOf(condition, { column: name, isSubject, stepsOf: (n) => n }, rest));
}

function stepsAllowed(subject: CheckedColumn, scale: Scale, rest: RestOfRow): Ranges {
  const { name, type, condition } = subject;
  const measure = { column: name, isSubject: (side: Expression) => isColumn(side, name), stepsOf: scale.stepsOf };
  const limits = [comparing('>=', scale.stepsOf(scale.min)), comparing('<=', scale.stepsOf(scale.max))];
  const lengths = type.kind === 'number' && type.scale === 0 ? lengthsOf(subject, Infinity, rest) : [];
  if (lengths.length > 0 && sizeOf(intersect(lengths, [[1, 20]])) < 20) {
    limits.push(lengths.map(([low, high]) => [Math.floor(10 ** (low - 1)), 10 ** high - 1]));
  }
  const ranges = limits.reduce(intersect, rangesOf(condition, measure, rest));
  if (type.kind !== 'number' || !type.inexact) return ranges;
  // The float nearest to an end such as 0.2 may lie beyond it.
  const slack = (end: number): number => (Math.fround(scale.magnitudeAt(end)) === scale.magnitudeAt(end) ? 0 : 1);
  return ranges.map(([low, high]) => (high - low < 2 ? [low, high] : [low + slack(low), high - slack(high)]));
}

function openSpace(subject: CheckedColumn, wanted: number, rest: RestOfRow): Space {
  const { name, type, condition } = subject;
  switch (type.kind) {
    case 'text':
      return textSpace(name, lengthsOf(subject, type.length, rest), condition, rest.known);
    case 'binary':
      return binarySpace(lengthsOf(subject, type.length, rest), type.length);
    case 'uuid':
      return uuidSpace();
    case 'json':
      return evenSpace(1e9, (index) => `{"value": ${index}}`);
    case 'spelled':
      return evenSpace(type.size, type.spell);
    case 'array': {
      const terms = type.elementChecks.map(({ tokens }) => parseExpression(tokens, () => ({ kind: 'column', name })));
      const elements = spaceOf({ name, type: type.element, condition: { kind: 'and', terms } }, wanted);
      if (elements.size === 0) return listSpace([[]]);
      return { ...elements, at: (index) => [elements.at(index)], bounds: undefined };
    }
  }
  let best = listSpace([]);
  for (const scale of scalesOf(type)) {
    const ranges = stepsAllowed(subject, scale, rest);
    if (sizeOf(ranges) > best.size) best = orderedSpace(scale, ranges);
    if (best.size >= wanted) break;
  }
  return best;
}
