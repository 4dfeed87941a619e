import { fingerprintOf } from './engines/common/lookup';
import type { Batch } from './batch';
import { truthOf } from './checks/evaluate';
import { columnsOf } from './checks/expression';
import type { Dice } from './dice';
import { agree, type Draft, isOpen, isSpare, knownIn } from './draft';
import type { ExistingRows, Tuple } from './existing-rows';
import { noFittingValue, noUnusedValue } from './failures';
import { KeyWalk } from './key-walk';
import { type Field, fieldOf, type Key } from './model';
import { randomAt } from './values/random';

const MAX_LOOKAHEAD = 1000;

/** Gives the open columns of each unique key values that no other row has, stored or in the batch. */
export async function fillKeys(batch: Batch, dice: Dice, existing: ExistingRows): Promise<void> {
  for (const key of batch.model.keys) await new KeyFiller(batch, key, dice, existing).fill();
}

class KeyFiller {
  readonly #batch: Batch;
  readonly #key: Key;
  readonly #fields: readonly Field[];
  readonly #dice: Dice;
  readonly #existing: ExistingRows;
  readonly #taken = new Set<string>();

  constructor(batch: Batch, key: Key, dice: Dice, existing: ExistingRows) {
    this.#batch = batch;
    this.#key = key;
    this.#fields = key.columns.map((name) => fieldOf(batch.model, name));
    this.#dice = dice;
    this.#existing = existing;
  }

  async fill(): Promise<void> {
    const drafts = this.#batch.drafts.filter(this.#remembering((draft) => this.#canCollide(draft)));
    const isOurs = this.#remembering((draft) =>
      this.#fields.some((field) => isOpen(draft, field) || isSpare(draft, field)),
    );
    const ours = drafts.filter(isOurs);
    if (ours.length === 0) return;
    for (const draft of drafts) if (!isOurs(draft)) this.#taken.add(fingerprintOf(this.#settledIn(draft)));

    // A default is left to the database for as long as it makes no duplicate.
    const unserved = (await this.#serve(ours, isOpen)).flatMap((walk) => walk.waiting);
    const certain = unserved.filter((draft) => this.#isCertain(draft));
    const [stuck] = await this.#serve(certain, (draft, field) => isOpen(draft, field) || isSpare(draft, field));
    if (stuck) throw (stuck.offered === 0 ? noFittingValue : noUnusedValue)(this.#batch, stuck.fields);
  }

  /** Most rows of a batch agree with the one before in all that matters to the key, and get the same answer. */
  #remembering<T>(answer: (draft: Draft) => T): (draft: Draft) => T {
    const { columns, condition } = this.#key;
    const relevant = [
      ...columns,
      ...this.#fields.flatMap((field) => field.linked),
      ...(condition ? columnsOf(condition) : []),
    ];
    let last: { draft: Draft; answer: T } | undefined;
    return (draft) => {
      if (!last || !agree(last.draft, draft, 'values', relevant)) last = { draft, answer: answer(draft) };
      return last.answer;
    };
  }

  #canCollide(draft: Draft): boolean {
    const { condition, nullsCollide, onExpressions } = this.#key;
    const known = knownIn(this.#batch.model, draft);
    const applies = condition ? truthOf(condition, known) : true;
    if (applies === false || applies === null) return false;
    return !this.#fields.some((field) => {
      if (draft.postponed?.includes(field.name)) return true;
      if (field.differsByItself && !draft.values.has(field.name) && !isOpen(draft, field)) return true;
      return known(field.name) === null && !nullsCollide && !onExpressions;
    });
  }

  /** Whether equal values are sure to be refused. Otherwise running out of values is no reason to give up. */
  #isCertain(draft: Draft): boolean {
    const { condition, onExpressions } = this.#key;
    const known = knownIn(this.#batch.model, draft);
    if (onExpressions || (condition && truthOf(condition, known) !== true)) return false;
    return this.#fields.every(({ name }) => !draft.values.has(name) || known(name) !== undefined);
  }

  #settledIn(draft: Draft): Tuple {
    return this.#key.columns.map(knownIn(this.#batch.model, draft));
  }

  #walksFor(drafts: readonly Draft[], isFree: typeof isOpen): KeyWalk[] {
    const { model } = this.#batch;
    const walks = new Map<string, KeyWalk>();
    const walkFor = this.#remembering((draft) => {
      const free = this.#fields.filter((field) => isFree(draft, field));
      const known = knownIn(model, draft);
      const settled = this.#fields.map((field) => (free.includes(field) ? undefined : known(field.name)));
      let situation = fingerprintOf(settled);
      for (const field of free) situation += `\n${field.name} ${fingerprintOf(field.linked.map(known))}`;
      let walk = walks.get(situation);
      if (!walk) walks.set(situation, (walk = new KeyWalk(model, this.#key, draft, settled, free, this.#dice)));
      return walk;
    });
    for (const draft of drafts) walkFor(draft).waiting.push(draft);
    // Rows with little choice go first.
    return [...walks.values()].sort((a, b) => a.size - b.size);
  }

  /** Resolves to the walks that ended with rows still waiting. */
  async #serve(drafts: readonly Draft[], isFree: typeof isOpen): Promise<KeyWalk[]> {
    const { table } = this.#batch.model;
    const { columns } = this.#key;
    const all = this.#walksFor(drafts, isFree);
    let shift = this.#dice.shiftOf(table, columns);
    let mayLeap = all.some((walk) => walk.size > 4 * drafts.length);
    for (let walks = all, round = 0; walks.length > 0; round++) {
      const lookahead = Math.min(4 ** round - 1, Math.ceil(MAX_LOOKAHEAD / walks.length));
      const offers = walks.map((walk) => walk.next(walk.waiting.length + lookahead, shift));
      const tuples = offers.length === 1 ? (offers[0] as Tuple[]) : offers.flat();
      if (await this.#existing.mayHoldAny(columns, tuples)) {
        if (mayLeap) {
          // Most likely an earlier factory with this seed went the same way. Leaping beats asking about each of its rows.
          const leap = randomAt(await this.#existing.count(), shift) % 1e6;
          this.#dice.shift(table, columns, leap);
          [shift, mayLeap] = [shift + leap, false];
          for (const walk of walks) walk.restart();
          round--;
          continue;
        }
        const held = await this.#existing.holdsEach(columns, tuples);
        for (const tuple of tuples.filter((_, index) => held[index])) this.#taken.add(fingerprintOf(tuple));
      }
      mayLeap = false;
      const skipped = walks.map((walk, index) => this.#handOut(walk, offers[index] as Tuple[]));
      this.#dice.shift(
        table,
        columns,
        skipped.reduce((most, count) => Math.max(most, count)),
      );
      walks = walks.filter((walk) => walk.waiting.length > 0 && !walk.ended);
    }
    // The next call begins after all that this one passed over, which matters when `build` stores nothing to find.
    this.#dice.shift(
      table,
      columns,
      all.reduce((most, walk) => Math.max(most, walk.misfits), 0),
    );
    return all.filter((walk) => walk.waiting.length > 0);
  }

  /** Says how many values it had to pass over. */
  #handOut(walk: KeyWalk, tuples: readonly Tuple[]): number {
    let [served, skipped] = [0, 0];
    for (const tuple of tuples) {
      const draft = walk.waiting[served];
      if (!draft) break;
      const fingerprint = fingerprintOf(tuple);
      if (this.#taken.has(fingerprint)) {
        skipped++;
      } else {
        this.#taken.add(fingerprint);
        walk.assign(draft, tuple);
        served++;
      }
    }
    walk.waiting.splice(0, served);
    return skipped;
  }
}
