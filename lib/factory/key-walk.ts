import { truthOf } from './checks/evaluate';
import type { Dice } from './dice';
import { type Draft, knownIn } from './draft';
import type { Tuple } from './existing-rows';
import { fieldSpace } from './field-space';
import type { Field, Key, Model } from './model';
import type { Space } from './values/space';

// With this many combinations, a key's remaining columns can take ordinary values.
const PLENTY = 1e6;
const MAX_MISFITS_IN_A_ROW = 100_000;

interface Wheel {
  readonly field: Field;
  readonly space: Space;
  readonly start: number;
  /** Its place in the key. */
  readonly slot: number;
}

/** Goes once through every value of a key, for rows that agree in the columns that are already settled. */
export class KeyWalk {
  /** The rows that still need a value. */
  readonly waiting: Draft[] = [];
  /** How many values so far passed the checks. */
  offered = 0;
  readonly size: number = 1;
  readonly #model: Model;
  readonly #sample: Draft;
  readonly #settled: Tuple;
  readonly #wheels: Wheel[] = [];
  #walked = 0;

  constructor(model: Model, key: Key, first: Draft, settled: Tuple, free: readonly Field[], dice: Dice) {
    this.#model = model;
    this.#settled = settled;
    this.#sample = {
      ...first,
      values: new Map(first.values),
      needed: [...(first.needed ?? []), ...free.map(({ name }) => name)],
    };
    const spaces = free.map((field) => ({
      field,
      space: fieldSpace(model, field, 'distinct', knownIn(model, this.#sample)),
    }));
    for (const { field, space } of spaces.sort((a, b) => b.space.size - a.space.size)) {
      if (this.size >= PLENTY) break;
      const start = space.start(dice.keySeed(model.table, field.name));
      this.#wheels.push({ field, space, start, slot: key.columns.indexOf(field.name) });
      this.size *= space.size;
    }
  }

  get fields(): Field[] {
    return this.#wheels.map((wheel) => wheel.field);
  }

  get ended(): boolean {
    return this.#walked >= this.size;
  }

  restart(): void {
    this.#walked = this.offered = 0;
  }

  /** How many values so far failed the checks. */
  get misfits(): number {
    return this.#walked - this.offered;
  }

  /** Up to `count` more values that pass the checks: fewer at the end of the walk. */
  next(count: number, shift: number): Tuple[] {
    const tuples: Tuple[] = [];
    for (let misfits = 0; tuples.length < count && !this.ended;) {
      const tuple = this.#tupleAt((shift + this.#sample.serial + this.#walked++) % this.size);
      misfits = this.#fits(tuple) ? 0 : misfits + 1;
      if (misfits === 0) tuples.push(tuple);
      else if (misfits > MAX_MISFITS_IN_A_ROW) this.#walked = this.size;
    }
    this.offered += tuples.length;
    return tuples;
  }

  assign(draft: Draft, tuple: Tuple): void {
    for (const { field, slot } of this.#wheels) draft.values.set(field.name, tuple[slot]);
  }

  // Like an odometer, except that every wheel turns at every step, so that each column varies from the start.
  #tupleAt(position: number): Tuple {
    const tuple = [...this.#settled];
    let period = 1;
    for (const { space, start, slot } of this.#wheels) {
      tuple[slot] = space.at((start + Math.floor(position / period) + (position % period)) % space.size);
      period *= space.size;
    }
    return tuple;
  }

  #fits(tuple: Tuple): boolean {
    if (!this.#wheels.some(({ field }) => field.checked)) return true;
    this.assign(this.#sample, tuple);
    const known = knownIn(this.#model, this.#sample);
    return this.#wheels.every(({ field }) => truthOf(field.condition, known) !== false);
  }
}
