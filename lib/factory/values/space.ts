/** The values that a column may take, numbered from 0, all different. */
export interface Space {
  readonly size: number;
  at(index: number): unknown;
  /** The index of an ordinary value: a small number, a recent date. */
  pick(random: number): number;
  /** An index from which a long run of values is still ordinary. */
  start(random: number): number;
  /** The least and the greatest value, where values have an order. */
  readonly bounds?: readonly [number, number];
}

export function evenSpace(size: number, at: (index: number) => unknown): Space {
  const pick = (random: number): number => random % size;
  return { size, at, pick, start: pick };
}

export function listSpace(values: readonly unknown[]): Space {
  return evenSpace(values.length, (index) => values[index]);
}
