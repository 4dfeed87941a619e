import type { OuterTransaction } from '../../dialects/dialect';
import type { Work } from '../../dialects/work';
import type { Origin } from '../../intercept/builder-origin';
import type { EmulatedTransaction } from '../transactions/emulated-transaction';

/** A change that a rollback would undo. */
export interface Effect {
  /** `undefined` for a lone statement. */
  readonly by: EmulatedTransaction | undefined;
  readonly origin: Origin;
  readonly changes: 'session' | 'maybe' | 'data';
}

/** A real savepoint. */
export interface Mark {
  name: string;
  /** `undefined` for the start of a scope inside a scope. */
  readonly owner: EmulatedTransaction | undefined;
  /** The application's name for it. */
  label: string | undefined;
  /** Not released yet. A released one stays until it is on top, since releasing takes along all that is above. */
  live: boolean;
  /** The weightiest change of each transaction between this savepoint and the next. */
  readonly effects: Map<Effect['by'], Effect>;
}

const WEIGHT = { session: 0, maybe: 1, data: 2 };

function keepWeightier({ effects }: Mark, effect: Effect): void {
  const known = effects.get(effect.by);
  if (!known || WEIGHT[effect.changes] > WEIGHT[known.changes]) effects.set(effect.by, effect);
}

/** The real savepoints on a pinned connection, and whose work lies above each. */
export class SavepointStack {
  readonly #outer: OuterTransaction;
  readonly #marks: Mark[] = [];

  constructor(outer: OuterTransaction) {
    this.#outer = outer;
  }

  /** The transaction whose turn it is. */
  get holder(): EmulatedTransaction | undefined {
    return this.#marks.at(-1)?.owner;
  }

  get isEmpty(): boolean {
    return this.#marks.length === 0;
  }

  /** The other transactions that have had a turn and are still open. */
  ownersBesides(own: EmulatedTransaction | undefined): EmulatedTransaction[] {
    const owners: EmulatedTransaction[] = [];
    for (const { owner, live } of this.#marks)
      if (live && owner && owner !== own && !owners.includes(owner)) owners.push(owner);
    return owners;
  }

  /** Whether the rollback of some transaction would undo what runs now. */
  get hasOwner(): boolean {
    return this.#marks.some(({ owner }) => owner);
  }

  note(effect: Effect): void {
    const top = this.#marks.at(-1);
    if (top) keepWeightier(top, effect);
  }

  /** Changes to data above the mark that are not its owner's. */
  othersEffectsAbove(mark: Mark): Effect[] {
    const { effects, owner } = mark;
    if (mark === this.#marks.at(-1) && effects.size === Number(effects.has(owner))) return [];
    return this.#effectsAbove(mark).filter(({ by, changes }) => by !== mark.owner && changes !== 'session');
  }

  *push(owner: Mark['owner'], label?: string): Work<Mark> {
    const mark: Mark = { name: '', owner, label, live: true, effects: new Map() };
    yield* this.#set(mark);
    return mark;
  }

  *release(marks: readonly Mark[]): Work<void> {
    for (const mark of marks) mark.live = false;
    const released = this.#marks.splice(this.#marks.findLastIndex(({ live }) => live) + 1);
    if (!released[0]) return;
    if (this.hasOwner) for (const { effects } of released) for (const effect of effects.values()) this.note(effect);
    yield* this.#outer.release(released[0].name);
  }

  /** Undoes the owner's work above the mark. Resolves to the work of others that went with it. */
  *rollbackTo(mark: Mark): Work<Effect[]> {
    const others = mark.owner ? this.othersEffectsAbove(mark) : [];
    if (others.length > 0 && !this.#effectsAbove(mark).some(({ by }) => by === mark.owner)) return [];
    yield* this.#outer.rollbackTo(mark.name, mark.owner);
    mark.effects.clear();
    for (const above of this.#marks.splice(this.#marks.indexOf(mark) + 1)) {
      above.effects.clear();
      if (above.live && above.owner !== mark.owner) yield* this.#set(above);
    }
    return others;
  }

  *#set(mark: Mark): Work<void> {
    // Named by depth, so that the drivers' caches see few texts.
    mark.name = `knex_sandbox_${this.#marks.length}`;
    yield* this.#outer.savepoint(mark.name, mark.owner);
    this.#marks.push(mark);
  }

  #effectsAbove(mark: Mark): Effect[] {
    return this.#marks.slice(this.#marks.indexOf(mark)).flatMap(({ effects }) => [...effects.values()]);
  }
}
