import { randomInt } from 'node:crypto';
import type { Table } from './engines/common/schema';
import { seedFrom } from './values/random';

/** All that decides which values a factory makes, besides the schema and the rows that exist. */
export class Seeds {
  readonly #seed: number;
  readonly #keySeed: number;
  readonly #serials = new Map<string, number>();
  readonly #shifts = new Map<string, number>();

  constructor(seed: number | string | undefined) {
    this.#seed = seedFrom(String(seed ?? 0));
    // Tests that run side by side would wait for each other's uncommitted rows if their keys were the same.
    this.#keySeed = seed === undefined ? randomInt(2 ** 47) : this.#seed;
  }

  /** Counts `count` more rows of a table, and says how many there were. */
  takeSerials({ name }: Table, count: number): number {
    const first = this.#serials.get(name) ?? 0;
    this.#serials.set(name, first + count);
    return first;
  }

  valueSeed({ name }: Table, column: string): number {
    return seedFrom(`${name}.${column}`, this.#seed);
  }

  keySeed({ name }: Table, column: string): number {
    return seedFrom(`${name}.${column}`, this.#keySeed);
  }

  /** How far a unique key's values have moved on to get past rows that exist. */
  shiftOf({ name }: Table, columns: readonly string[]): number {
    return this.#shifts.get(`${name}.${columns.join()}`) ?? 0;
  }

  shift(table: Table, columns: readonly string[], distance: number): void {
    this.#shifts.set(`${table.name}.${columns.join()}`, this.shiftOf(table, columns) + distance);
  }
}
