import type { Comparison } from './expression';

/** A set of integers, as ascending runs that include both ends and do not overlap. */
export type Ranges = readonly (readonly [low: number, high: number])[];

export const EVERYTHING: Ranges = [[-Infinity, Infinity]];

export function intersect(first: Ranges, second: Ranges): Ranges {
  return first
    .flatMap(([low, high]) => second.map(([from, to]) => [Math.max(low, from), Math.min(high, to)] as const))
    .filter(([low, high]) => low <= high);
}

export function unite(sets: readonly Ranges[]): Ranges {
  const runs: [number, number][] = [];
  for (const [low, high] of sets.flat().sort(([a], [b]) => (a < b ? -1 : 1))) {
    const last = runs.at(-1);
    if (last && low <= last[1] + 1) last[1] = Math.max(last[1], high);
    else runs.push([low, high]);
  }
  return runs;
}

export function sizeOf(ranges: Ranges): number {
  return ranges.reduce((size, [low, high]) => size + high - low + 1, 0);
}

/** The integers that compare so with a bound, which need not be one. */
export function comparing(operator: Comparison, inexact: number): Ranges {
  const bound = Number.isInteger(inexact) ? inexact : Number(inexact.toPrecision(15));
  const below: Ranges = operator.includes('<') ? [[-Infinity, Math.ceil(bound) - 1]] : [];
  const at: Ranges = operator.includes('=') && Number.isInteger(bound) ? [[bound, bound]] : [];
  const above: Ranges = operator.includes('>') ? [[Math.floor(bound) + 1, Infinity]] : [];
  return unite([below, at, above]);
}
