import type { OuterTransaction } from '../dialects/common/dialect';
import type { StatementInfo } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import type { EmulatedTransaction } from './emulated-transaction';
import { Footprint } from './footprint';
import type { RowCopier, RowCopy } from './row-copier';
import type { Session } from './session';

/** What was written or locked between one savepoint and the next: by one open transaction, or by work that has committed. */
export interface Writes {
  readonly session: Session;
  /** `undefined` for autocommit statements. */
  readonly by: EmulatedTransaction | undefined;
  /** The epoch in which it began. */
  readonly epoch: number;
  readonly footprint: Footprint;
  /** The weightiest statement, for a report. */
  origin: Origin;
  /** Present once it has been rolled back and copied, until more is written. */
  copy?: RowCopy;
}

/** A real savepoint. */
export interface Savepoint {
  name: string;
  /** `undefined` for the start of an inner scope, and for one that only parts the writes of two sessions. */
  readonly owner: EmulatedTransaction | undefined;
  /** The application's name for it. */
  label: string | undefined;
  /** Somebody may roll back to it. One that is not stays until it is on top, since releasing takes along all above. */
  live: boolean;
  writes?: Writes;
}

/** The epoch in which the writes were committed; `undefined` while their transaction is open. */
export function committedIn({ by, epoch }: Writes): number | undefined {
  return by ? by.committedIn : epoch;
}

/** Whether no rollback and no snapshot will ever have to tell the two apart. */
function shareTheirFate(one: Writes, other: Writes): boolean {
  const epoch = committedIn(one);
  if (epoch === undefined) return one.by === other.by;
  return epoch === committedIn(other) && one.session.pool === other.session.pool;
}

/**
 * The real savepoints on a pinned connection, and whose work lies above each. While a transaction is open, each change
 * of writer sets a savepoint. A rollback steps down through them, copies what others wrote, and then writes that back.
 */
export class SavepointStack {
  readonly savepoints: Savepoint[] = [];
  /** Each snapshot begins a new epoch. */
  epoch = 0;
  readonly #outer: OuterTransaction;
  readonly #copier: RowCopier | undefined;

  constructor(outer: OuterTransaction, copier: RowCopier | undefined) {
    this.#outer = outer;
    this.#copier = copier;
  }

  get isEmpty(): boolean {
    return this.savepoints.length === 0;
  }

  /** Whether the rollback of some transaction would undo what runs now. */
  get hasOwner(): boolean {
    return this.savepoints.some(({ owner, live }) => live && owner);
  }

  endsWith(savepoint: Savepoint): boolean {
    return this.savepoints.at(-1) === savepoint;
  }

  *push(owner: Savepoint['owner'], label?: string, live = true): Work<Savepoint> {
    const savepoint: Savepoint = { name: '', owner, label, live };
    yield* this.#set(savepoint);
    return savepoint;
  }

  /** Sees to it that what the session writes next lies apart from the writes of others. */
  *prepareToWrite(session: Session, origin: Origin): Work<Writes> {
    const writes = { session, by: session.transaction, epoch: this.epoch, footprint: new Footprint(), origin };
    let top = this.savepoints.at(-1) as Savepoint;
    if (!canTake(top, writes)) top = yield* this.push(undefined, undefined, false);
    top.writes ??= writes;
    top.writes.copy = undefined;
    return top.writes;
  }

  /** Notes a statement that ran after `prepareToWrite`. */
  note(writes: Writes, info: StatementInfo, bindings: readonly unknown[], origin: Origin): void {
    if (!writes.footprint.outweighs(info.changes)) writes.origin = origin;
    writes.footprint.add(info, bindings);
  }

  *release(savepoints: readonly Savepoint[]): Work<void> {
    for (const savepoint of savepoints) savepoint.live = false;
    const { hasOwner } = this;
    let lowest: Savepoint | undefined;
    for (let top = this.savepoints.at(-1); top && !top.live; top = this.savepoints.at(-1)) {
      const below = this.savepoints.at(-2) as Savepoint;
      if (hasOwner && top.writes && !merge(top.writes, below)) break;
      lowest = this.savepoints.pop();
    }
    if (lowest) yield* this.#outer.release(lowest.name);
    if (!hasOwner) for (const savepoint of this.savepoints) savepoint.writes = undefined;
  }

  /** Undoes the owner's work above the savepoint; for a scope's, all work. Resolves to the writes of others that are lost. */
  *rollbackTo(target: Savepoint): Work<Writes[]> {
    const { owner } = target;
    const range = this.#from(target);
    const undone = range.filter(({ writes }) => !owner || writes?.by === owner || writes?.by?.state === 'rolledBack');
    const hasChanged = undone.some(({ writes }) => writes && writes.footprint.changes !== 'nothing');
    for (const savepoint of undone) savepoint.writes = undefined;
    if (!hasChanged && range.some(({ writes }) => writes)) return [];
    yield* this.unwindTo(target, owner);
    const survivors = range.filter((each) => each === target || each.writes || (each.live && each.owner !== owner));
    return yield* this.rebuild(survivors);
  }

  /** Rolls back to the savepoint, one savepoint at a time wherever there are writes to copy. */
  *unwindTo(target: Savepoint, owner: Savepoint['owner']): Work<void> {
    const needsCopy = (savepoint?: Savepoint): boolean => savepoint?.writes !== undefined && !savepoint.writes.copy;
    for (let top = this.savepoints.at(-1); top; top = this.savepoints.at(-1)) {
      // Only the application's own savepoints are set under its local settings.
      const settingsOf = top === target ? owner : top.label === undefined ? undefined : top.owner;
      const undo = this.#outer.rollbackTo(top.name, settingsOf);
      if (top.writes && needsCopy(top) && this.#copier)
        top.writes.copy = yield* this.#copier.copy(top.writes.footprint, undo);
      else if (top === target || needsCopy(this.savepoints.at(-2))) yield* undo;
      if (top === target) return;
      this.savepoints.pop();
    }
  }

  /** After `unwindTo` the first of these, sets the others again and writes all their rows back. Resolves to what is lost. */
  *rebuild(savepoints: readonly Savepoint[]): Work<Writes[]> {
    const lost: Writes[] = [];
    for (const savepoint of savepoints) {
      if (savepoint !== savepoints[0]) yield* this.#set(savepoint);
      const { writes } = savepoint;
      if (!writes || (writes.copy && (yield* (this.#copier as RowCopier).writeBack(writes.copy)))) continue;
      lost.push(writes);
      savepoint.writes = undefined;
    }
    return lost;
  }

  *#set(savepoint: Savepoint): Work<void> {
    // Named by depth, so that the drivers' caches see few texts.
    savepoint.name = `knex_sandbox_${this.savepoints.length}`;
    yield* this.#outer.savepoint(savepoint.name, savepoint.label === undefined ? undefined : savepoint.owner);
    this.savepoints.push(savepoint);
  }

  #from(savepoint: Savepoint): Savepoint[] {
    return this.savepoints.slice(this.savepoints.lastIndexOf(savepoint));
  }
}

function canTake(savepoint: Savepoint, writes: Writes): boolean {
  if (savepoint.writes) return shareTheirFate(savepoint.writes, writes);
  return savepoint.owner === undefined || savepoint.owner === writes.by;
}

/** Counts the writes as those of the savepoint, if it can take them. */
function merge(writes: Writes, savepoint: Savepoint): boolean {
  if (!canTake(savepoint, writes)) return false;
  const known = savepoint.writes;
  if (known) {
    if (!known.footprint.outweighs(writes.footprint.changes)) known.origin = writes.origin;
    known.footprint.merge(writes.footprint);
    known.copy = undefined;
  }
  savepoint.writes ??= writes;
  return true;
}
