import { fingerprintOf } from './engines/common/lookup';
import { truthOf } from './checks/evaluate';
import { columnsOf } from './checks/expression';
import type { Seeds } from './seeds';
import { type Batch, agree, type Draft, isOpen, isSpare, knownIn } from './draft';
import type { ExistingRows, Tuple } from './existing-rows';
import { noFittingValue, noUnusedValue } from './failures';
import { KeyCandidates } from './key-candidates';
import { type Field, fieldOf, type ModelKey } from './model';
import { randomAt } from './values/random';

const MAX_LOOKAHEAD = 1000;

const greatest = (counts: readonly number[]): number => counts.reduce((most, count) => Math.max(most, count), 0);

/** Gives the open columns of each unique key values that no other row has, stored or in the batch. */
export async function fillKeys(batch: Batch, seeds: Seeds, existing: ExistingRows): Promise<void> {
  for (const key of batch.model.keys) await new KeyFiller(batch, key, seeds, existing).fill();
}

class KeyFiller {
  readonly #fields: readonly Field[];
  readonly #taken = new Set<string>();

  constructor(
    private readonly batch: Batch,
    private readonly key: ModelKey,
    private readonly seeds: Seeds,
    private readonly existing: ExistingRows,
  ) {
    this.#fields = key.columns.map((name) => fieldOf(batch.model, name));
  }

  async fill(): Promise<void> {
    const drafts = this.batch.drafts.filter(this.#remembering((draft) => this.#canCollide(draft)));
    const isOurs = this.#remembering((draft) =>
      this.#fields.some((field) => isOpen(draft, field) || isSpare(draft, field)),
    );
    const ours = drafts.filter(isOurs);
    if (ours.length === 0) return;
    for (const draft of drafts) if (!isOurs(draft)) this.#taken.add(fingerprintOf(this.#settledIn(draft)));

    // A default is left to the database for as long as it makes no duplicate.
    const unassigned = (await this.#assignValues(ours, isOpen)).flatMap((group) => group.waiting);
    const certain = unassigned.filter((draft) => this.#isCertain(draft));
    const [stuck] = await this.#assignValues(certain, (draft, field) => isOpen(draft, field) || isSpare(draft, field));
    if (stuck) throw (stuck.offered === 0 ? noFittingValue : noUnusedValue)(this.batch, stuck.fields);
  }

  /** Most rows of a batch agree with the one before in all that matters to the key, and get the same answer. */
  #remembering<T>(answer: (draft: Draft) => T): (draft: Draft) => T {
    const { columns, condition } = this.key;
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
    const { condition, nullsCollide, onExpressions } = this.key;
    const known = knownIn(this.batch.model, draft);
    const applies = condition ? truthOf(condition, known) : true;
    if (applies === false || applies === null) return false;
    return !this.#fields.some((field) => {
      if (field.differsByItself && !draft.values.has(field.name) && !isOpen(draft, field)) return true;
      return known(field.name) === null && !nullsCollide && !onExpressions;
    });
  }

  /** Whether equal values are sure to be refused. Otherwise running out of values is no reason to give up. */
  #isCertain(draft: Draft): boolean {
    const { condition, onExpressions } = this.key;
    const known = knownIn(this.batch.model, draft);
    if (this.#fields.some(({ name }) => draft.postponed?.includes(name))) return false;
    if (onExpressions || (condition && truthOf(condition, known) !== true)) return false;
    return this.#fields.every(({ name }) => !draft.values.has(name) || known(name) !== undefined);
  }

  #settledIn(draft: Draft): Tuple {
    return this.key.columns.map(knownIn(this.batch.model, draft));
  }

  #groupsOf(drafts: readonly Draft[], isFree: typeof isOpen): KeyCandidates[] {
    const { model } = this.batch;
    const groups = new Map<string, KeyCandidates>();
    const groupOf = this.#remembering((draft) => {
      const free = this.#fields.filter((field) => isFree(draft, field));
      const known = knownIn(model, draft);
      const settled = this.#fields.map((field) => (free.includes(field) ? undefined : known(field.name)));
      let situation = fingerprintOf(settled);
      for (const field of free) situation += `\n${field.name} ${fingerprintOf(field.linked.map(known))}`;
      const group = groups.get(situation) ?? new KeyCandidates(model, this.key, draft, settled, free, this.seeds);
      groups.set(situation, group);
      return group;
    });
    for (const draft of drafts) groupOf(draft).waiting.push(draft);
    // Rows with little choice go first.
    return [...groups.values()].sort((a, b) => a.size - b.size);
  }

  /** Resolves to the groups that ended with rows still waiting. */
  async #assignValues(drafts: readonly Draft[], isFree: typeof isOpen): Promise<KeyCandidates[]> {
    const { table } = this.batch.model;
    const { columns } = this.key;
    const all = this.#groupsOf(drafts, isFree);
    let shift = this.seeds.shiftOf(table, columns);
    let mayLeap = all.some((group) => group.size > 4 * drafts.length);
    for (let groups = all, round = 0; groups.length > 0; round++) {
      const lookahead = Math.min(4 ** round - 1, Math.ceil(MAX_LOOKAHEAD / groups.length));
      const offers = groups.map((group) => group.next(group.waiting.length + lookahead, shift));
      const tuples = offers.length === 1 ? (offers[0] as Tuple[]) : offers.flat();
      if (await this.existing.mayHoldAny(columns, tuples)) {
        if (mayLeap) {
          // Most likely an earlier factory with this seed went the same way. Leaping beats asking about each of its rows.
          const leap = randomAt(await this.existing.count(), shift) % 1e6;
          this.seeds.shift(table, columns, leap);
          shift += leap;
          mayLeap = false;
          for (const group of groups) group.restart();
          round--;
          continue;
        }
        const held = await this.existing.holdsEach(columns, tuples);
        for (const tuple of tuples.filter((_, index) => held[index])) this.#taken.add(fingerprintOf(tuple));
      }
      mayLeap = false;
      const skipped = groups.map((group, index) => this.#assignUnused(group, offers[index] as Tuple[]));
      this.seeds.shift(table, columns, greatest(skipped));
      groups = groups.filter((group) => group.waiting.length > 0 && !group.ended);
    }
    // The next call begins after all that this one passed over, which matters when `build` stores nothing to find.
    this.seeds.shift(table, columns, greatest(all.map((group) => group.rejected)));
    return all.filter((group) => group.waiting.length > 0);
  }

  /** Says how many values it had to pass over. */
  #assignUnused(group: KeyCandidates, tuples: readonly Tuple[]): number {
    let [assigned, skipped] = [0, 0];
    for (const tuple of tuples) {
      const draft = group.waiting[assigned];
      if (!draft) break;
      const fingerprint = fingerprintOf(tuple);
      if (this.#taken.has(fingerprint)) {
        skipped++;
      } else {
        this.#taken.add(fingerprint);
        group.assign(draft, tuple);
        assigned++;
      }
    }
    group.waiting.splice(0, assigned);
    return skipped;
  }
}
