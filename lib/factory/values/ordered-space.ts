import type { ColumnType } from '../engines/common/schema';
import { intersect, type Ranges, sizeOf } from '../checks/ranges';
import type { Space } from './space';

/** Numbers, dates or times, counted in equal steps. */
export interface Scale {
  readonly min: number;
  readonly max: number;
  readonly stepsOf: (magnitude: number) => number;
  readonly magnitudeAt: (steps: number) => number;
  readonly format: (magnitude: number) => unknown;
  /** Values run up from this step, and only then down from it. */
  readonly origin: number;
  /** An ordinary value is `margin` steps and a number of strides from the first. */
  readonly margin: number;
  readonly stride: number;
  readonly ordinaryStrides: number;
  readonly startStrides: number;
}

const DAY = 86_400_000;
const FIRST_DAY = Date.UTC(2020, 0);
// Five years, all of them past.
const ORDINARY_DAYS = 1800;

function numberScale(min: number, max: number, stepsInOne: number): Scale {
  return {
    min: Math.max(min, -1e15 / stepsInOne),
    max: Math.min(max, (stepsInOne === 1 ? Number.MAX_SAFE_INTEGER : 1e15) / stepsInOne),
    stepsOf: (magnitude) => magnitude * stepsInOne,
    magnitudeAt: (steps) => (stepsInOne < 1 ? Math.round(steps / stepsInOne) : steps / stepsInOne),
    format: (magnitude) => magnitude,
    origin: 1,
    margin: 0,
    stride: 1,
    ordinaryStrides: stepsInOne === 1 ? 100 : 1000,
    startStrides: 1e6,
  };
}

function clockScale(
  step: number,
  [firstYear, lastYear]: readonly [number, number],
  print: (iso: string) => string,
): Scale {
  return {
    min: Date.UTC(firstYear, 0),
    max: Date.UTC(lastYear + 1, 0) - step,
    stepsOf: (magnitude) => magnitude / step,
    magnitudeAt: (steps) => steps * step,
    format: (magnitude) => print(new Date(magnitude).toISOString()),
    origin: FIRST_DAY / step,
    // Noon exists on every day in every zone, and a day and a half clears a bound that was meant in another zone.
    margin: Math.ceil((1.5 * DAY) / step),
    stride: DAY / step,
    ordinaryStrides: ORDINARY_DAYS,
    startStrides: ORDINARY_DAYS,
  };
}

/** The ways to count an ordered type, coarsest first. None, if the type has no order. */
export function scalesOf(type: ColumnType): Scale[] {
  switch (type.kind) {
    case 'number': {
      // A binary fraction is stored exactly in a float, so it compares equal afterwards.
      const [base, first, last] = type.scale === undefined ? [4, 1, 16] : [10, Math.min(type.scale, 2), type.scale];
      return Array.from({ length: last - first + 1 }, (_, n) => numberScale(type.min, type.max, base ** (first + n)));
    }
    case 'date':
      return [clockScale(DAY, [1000, 9999], (iso) => iso.slice(0, 10))];
    case 'timestamp': {
      const print = (iso: string): string => `${iso.slice(0, 10)} ${iso.slice(11, 19)}${type.zone ?? ''}`;
      return [clockScale(1000, type.years ?? [1000, 9999], print)];
    }
    case 'time': {
      const scale = clockScale(1000, [1970, 1970], (iso) => iso.slice(11, 19));
      return [{ ...scale, max: DAY - 1000, origin: 0, margin: 60, stride: 60 }];
    }
    default:
      return [];
  }
}

export function orderedSpace(scale: Scale, ranges: Ranges): Space {
  const rising = intersect(ranges, [[scale.origin, Infinity]]);
  const falling = intersect(ranges, [[-Infinity, scale.origin - 1]]).toReversed();
  const ordinary = sizeOf(rising) || sizeOf(falling);
  // Both ends are avoided: where dates compare as text, '2030-01-03 00:00:00' lies beyond '2030-01-03'.
  const margin = Math.min(scale.margin, Math.floor(ordinary / 4));
  const strides = Math.ceil((ordinary - 2 * margin) / scale.stride);
  const stepsAt = (index: number): number => {
    for (const runs of [rising, falling]) {
      for (const [low, high] of runs) {
        if (index <= high - low) return runs === rising ? low + index : high - index;
        index -= high - low + 1;
      }
    }
    return NaN;
  };
  return {
    size: Math.min(sizeOf(ranges), 2 ** 50),
    at: (index) => scale.format(scale.magnitudeAt(stepsAt(index))),
    pick: (random) => margin + (random % Math.min(strides, scale.ordinaryStrides)) * scale.stride,
    start: (random) => margin + (random % Math.min(Math.ceil(strides / 2), scale.startStrides)) * scale.stride,
    bounds: [scale.magnitudeAt(ranges[0]?.[0] ?? NaN), scale.magnitudeAt(ranges.at(-1)?.[1] ?? NaN)],
  };
}
