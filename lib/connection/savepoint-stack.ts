import type { OuterTransaction } from '../dialects/common/dialect';
import type { Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import type { EmulatedTransaction } from './emulated-transaction';

/** A change that a rollback would undo. */
export interface Effect {
  /** `undefined` for an autocommit statement. */
  readonly by: EmulatedTransaction | undefined;
  readonly origin: Origin;
  readonly changes: 'session' | 'maybe' | 'data';
}

/** A real savepoint. */
export interface Savepoint {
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

function keepWeightier({ effects }: Savepoint, effect: Effect): void {
  const known = effects.get(effect.by);
  if (!known || WEIGHT[effect.changes] > WEIGHT[known.changes]) effects.set(effect.by, effect);
}

/** The real savepoints on a pinned connection, and whose work lies above each. */
export class SavepointStack {
  readonly #outer: OuterTransaction;
  readonly #savepoints: Savepoint[] = [];

  constructor(outer: OuterTransaction) {
    this.#outer = outer;
  }

  /** The transaction whose turn it is. */
  get holder(): EmulatedTransaction | undefined {
    return this.#savepoints.at(-1)?.owner;
  }

  get isEmpty(): boolean {
    return this.#savepoints.length === 0;
  }

  /** The other transactions that have had a turn and are still open. */
  ownersBesides(own: EmulatedTransaction | undefined): EmulatedTransaction[] {
    const owners: EmulatedTransaction[] = [];
    for (const { owner, live } of this.#savepoints)
      if (live && owner && owner !== own && !owners.includes(owner)) owners.push(owner);
    return owners;
  }

  /** Whether the rollback of some transaction would undo what runs now. */
  get hasOwner(): boolean {
    return this.#savepoints.some(({ owner }) => owner);
  }

  note(effect: Effect): void {
    const top = this.#savepoints.at(-1);
    if (top) keepWeightier(top, effect);
  }

  /** Changes to data above the savepoint that are not its owner's. */
  othersEffectsAbove(savepoint: Savepoint): Effect[] {
    const { effects, owner } = savepoint;
    if (savepoint === this.#savepoints.at(-1) && effects.size === Number(effects.has(owner))) return [];
    return this.#effectsAbove(savepoint).filter(({ by, changes }) => by !== savepoint.owner && changes !== 'session');
  }

  *push(owner: Savepoint['owner'], label?: string): Work<Savepoint> {
    const savepoint: Savepoint = { name: '', owner, label, live: true, effects: new Map() };
    yield* this.#set(savepoint);
    return savepoint;
  }

  *release(savepoints: readonly Savepoint[]): Work<void> {
    for (const savepoint of savepoints) savepoint.live = false;
    const released = this.#savepoints.splice(this.#savepoints.findLastIndex(({ live }) => live) + 1);
    if (!released[0]) return;
    if (this.hasOwner) for (const { effects } of released) for (const effect of effects.values()) this.note(effect);
    yield* this.#outer.release(released[0].name);
  }

  /** Undoes the owner's work above the savepoint. Resolves to the work of others that went with it. */
  *rollbackTo(savepoint: Savepoint): Work<Effect[]> {
    const others = savepoint.owner ? this.othersEffectsAbove(savepoint) : [];
    if (others.length > 0 && !this.#effectsAbove(savepoint).some(({ by }) => by === savepoint.owner)) return [];
    yield* this.#outer.rollbackTo(savepoint.name, savepoint.owner);
    savepoint.effects.clear();
    for (const above of this.#savepoints.splice(this.#savepoints.indexOf(savepoint) + 1)) {
      above.effects.clear();
      if (above.live && above.owner !== savepoint.owner) yield* this.#set(above);
    }
    return others;
  }

  *#set(savepoint: Savepoint): Work<void> {
    // Named by depth, so that the drivers' caches see few texts.
    savepoint.name = `knex_sandbox_${this.#savepoints.length}`;
    yield* this.#outer.savepoint(savepoint.name, savepoint.owner);
    this.#savepoints.push(savepoint);
  }

  #effectsAbove(savepoint: Savepoint): Effect[] {
    return this.#savepoints.slice(this.#savepoints.indexOf(savepoint)).flatMap(({ effects }) => [...effects.values()]);
  }
}
