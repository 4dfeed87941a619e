import { truthOf } from './checks/evaluate';
import type { Seeds } from './seeds';
import { type Draft, knownIn } from './draft';
import type { Tuple } from './existing-rows';
import { fieldSpace } from './field-space';
import type { Field, ModelKey, Model } from './model';
import type { Space } from './values/space';

// With this many combinations, a key's remaining columns can take ordinary values.
const PLENTY = 1e6;
const MAX_REJECTED_IN_A_ROW = 100_000;

interface KeyPart {
  readonly field: Field;
  readonly space: Space;
  readonly start: number;
  /** Its place in the key. */
  readonly slot: number;
}

/** Goes once through every value of a key, for rows that agree in the columns that are already settled. */
export class KeyCandidates {
  /** The rows that still need a value. */
  readonly waiting: Draft[] = [];
  /** How many values so far passed the checks. */
  offered = 0;
  readonly size: number = 1;
  readonly #sample: Draft;
  readonly #parts: KeyPart[] = [];
  #tried = 0;

  constructor(
    private readonly model: Model,
    key: ModelKey,
    first: Draft,
    private readonly settled: Tuple,
    free: readonly Field[],
    seeds: Seeds,
  ) {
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
      const start = space.start(seeds.keySeed(model.table, field.name));
      this.#parts.push({ field, space, start, slot: key.columns.indexOf(field.name) });
      this.size *= space.size;
    }
  }

  get fields(): Field[] {
    return this.#parts.map((part) => part.field);
  }

  get ended(): boolean {
    return this.#tried >= this.size;
  }

  restart(): void {
    this.#tried = 0;
    this.offered = 0;
  }

  /** How many values so far failed the checks. */
  get rejected(): number {
    return this.#tried - this.offered;
  }

  /** Up to `count` more values that pass the checks: fewer when they run out. */
  next(count: number, shift: number): Tuple[] {
    const tuples: Tuple[] = [];
    for (let rejected = 0; tuples.length < count && !this.ended;) {
      const tuple = this.#tupleAt((shift + this.#sample.serial + this.#tried++) % this.size);
      rejected = this.#fits(tuple) ? 0 : rejected + 1;
      if (rejected === 0) tuples.push(tuple);
      else if (rejected > MAX_REJECTED_IN_A_ROW) this.#tried = this.size;
    }
    this.offered += tuples.length;
    return tuples;
  }

  assign(draft: Draft, tuple: Tuple): void {
    for (const { field, slot } of this.#parts) draft.values.set(field.name, tuple[slot]);
  }

  // Counts like the digits of a number, except that every part moves at every step, so that each column varies from the start.
  #tupleAt(position: number): Tuple {
    const tuple = [...this.settled];
    let period = 1;
    for (const { space, start, slot } of this.#parts) {
      tuple[slot] = space.at((start + Math.floor(position / period) + (position % period)) % space.size);
      period *= space.size;
    }
    return tuple;
  }

  #fits(tuple: Tuple): boolean {
    if (!this.#parts.some(({ field }) => field.checked)) return true;
    this.assign(this.#sample, tuple);
    const known = knownIn(this.model, this.#sample);
    return this.#parts.every(({ field }) => truthOf(field.condition, known) !== false);
  }
}
