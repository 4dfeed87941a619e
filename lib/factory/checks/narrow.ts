// What conditions leave open for one column. The answer may be too wide, never too narrow: each value is checked after.
import { evaluate, magnitudeOf, truthOf } from './evaluate';
import { type Comparison, type Expression, isColumn, type Known } from './expression';
import { comparing, EVERYTHING, intersect, type Ranges, unite } from './ranges';

/** The rest of the row. */
export interface RestOfRow {
  readonly known: Known;
  /** The least and the greatest value that a column without a value may yet get. */
  boundsOf(column: string): readonly [number, number] | undefined;
}

const MIRRORED = { '=': '=', '<>': '<>', '<': '>', '<=': '>=', '>': '<', '>=': '<=' } as const;
// The clock is not read, so that a seed gives the same rows every day: the present lies somewhere between these.
const PRESENT = { after: Date.UTC(2025, 0), before: Date.UTC(2036, 0) };

/** A comparison, rearranged so that the subject is alone on its left. */
export function comparisonOf(
  condition: Expression,
  isSubject: (side: Expression) => boolean,
): { operator: Comparison; other: Expression } | undefined {
  const isolate = (side: Expression, operator: Comparison, other: Expression): ReturnType<typeof comparisonOf> => {
    if (isSubject(side)) return { operator, other };
    if (side.kind !== 'call' || (side.name !== '+' && side.name !== '-')) return undefined;
    const [first, second] = side.args as [Expression, Expression];
    const sum = (name: string, ...args: Expression[]): Expression => ({ kind: 'call', name, args });
    return side.name === '+'
      ? (isolate(first, operator, sum('-', other, second)) ?? isolate(second, operator, sum('-', other, first)))
      : (isolate(first, operator, sum('+', other, second)) ??
          isolate(second, MIRRORED[operator], sum('-', first, other)));
  };
  if (condition.kind !== 'compare') return undefined;
  const { left, operator, right } = condition;
  return isolate(left, operator, right) ?? isolate(right, MIRRORED[operator], left);
}

function isFalse(condition: Expression, column: string, known: Known): boolean {
  const asksForNull = condition.kind === 'call' && condition.name === 'isnull' && isColumn(condition.args[0], column);
  return asksForNull || truthOf(condition, known) === false;
}

function boundFor(operator: Comparison, other: Expression, rest: RestOfRow): number | undefined {
  const exact = magnitudeOf(evaluate(other, rest.known));
  if (exact !== undefined || operator === '=' || operator === '<>') return exact;
  const isAbove = operator.includes('>');
  if (other.kind === 'now') return isAbove ? PRESENT.before : PRESENT.after;
  return other.kind === 'column' ? rest.boundsOf(other.name)?.[isAbove ? 0 : 1] : undefined;
}

/** What is measured: a column or its length, counted in the steps that `stepsOf` converts to. */
export interface Measure {
  readonly column: string;
  readonly isSubject: (side: Expression) => boolean;
  readonly stepsOf: (magnitude: number) => number;
}

export function rangesOf(condition: Expression, measure: Measure, rest: RestOfRow): Ranges {
  if (condition.kind === 'and' || condition.kind === 'or') {
    const sets = condition.terms.map((term) => rangesOf(term, measure, rest));
    return condition.kind === 'or' ? unite(sets) : sets.reduce(intersect, EVERYTHING);
  }
  const comparison = comparisonOf(condition, measure.isSubject);
  if (!comparison) return isFalse(condition, measure.column, rest.known) ? [] : EVERYTHING;
  const bound = boundFor(comparison.operator, comparison.other, rest);
  return bound === undefined ? EVERYTHING : comparing(comparison.operator, measure.stepsOf(bound));
}

/** The values that a condition lists for a column, if it allows no others. */
export function listedValues(condition: Expression, column: string, known: Known): unknown[] | undefined {
  if (condition.kind === 'and' || condition.kind === 'or') {
    const lists = condition.terms.map((term) => listedValues(term, column, known));
    if (condition.kind === 'and') return lists.find((list) => list !== undefined);
    return lists.includes(undefined) ? undefined : [...new Set(lists.flat())];
  }
  const isCased = (side: Expression): boolean =>
    side.kind === 'call' && (side.name === 'lower' || side.name === 'upper') && isColumn(side.args[0], column);
  const comparison = comparisonOf(condition, (side) => isColumn(side, column) || isCased(side));
  if (comparison?.operator !== '=') return isFalse(condition, column, known) ? [] : undefined;
  const value = evaluate(comparison.other, known);
  return value === undefined || value === null ? undefined : [value];
}
