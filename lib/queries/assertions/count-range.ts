import { checkOptions, invalidArgument, kindOf, type OptionRule } from '../../support/arguments';
import { counted } from './show';
import { isRecord } from './value-matcher';

/**
 * An exact number of queries, or inclusive bounds.
 *
 * @example
 * const budget: QueryCount = { max: 3 };
 */
export type QueryCount = number | { min?: number; max?: number };

export interface CountRange {
  readonly min: number;
  readonly max: number;
}

const COUNT: OptionRule = {
  expected: 'a whole number, 0 or more',
  accepts: (value) => Number.isInteger(value) && (value as number) >= 0,
};

export function parseCount(caller: string, count: unknown): CountRange {
  if (COUNT.accepts(count)) return { min: count as number, max: count as number };
  if (!isRecord(count)) {
    throw invalidArgument(caller, `the count must be ${COUNT.expected}, or { min, max }; got ${kindOf(count)}.`);
  }
  checkOptions(caller, count, { min: COUNT, max: COUNT });
  const { min, max } = count as Partial<CountRange>;
  if (min === undefined && max === undefined) throw invalidArgument(caller, 'the count needs a "min" or a "max".');
  const range = { min: min ?? 0, max: max ?? Infinity };
  if (range.min > range.max) throw invalidArgument(caller, `"min" (${min}) is greater than "max" (${max}).`);
  return range;
}

const queries = (count: number): string => counted(count, 'query', 'queries');

export function describeRange({ min, max }: CountRange): string {
  if (max === 0) return 'no query';
  if (min === max) return queries(min);
  if (max === Infinity) return min === 1 ? 'a query' : `at least ${queries(min)}`;
  return min === 0 ? `at most ${queries(max)}` : `${min} to ${queries(max)}`;
}

/** What a negated check expects. */
export function describeOutside({ min, max }: CountRange): string {
  if (min === 0 && max < Infinity) return describeRange({ min: max + 1, max: Infinity });
  if (min > 0 && max === Infinity) return describeRange({ min: 0, max: min - 1 });
  return `anything but ${describeRange({ min, max })}`;
}
