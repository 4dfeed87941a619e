import type { OuterTransaction } from '../dialects/common/dialect';
import type { Work } from '../dialects/common/work';
import type { EmulatedTransaction } from './emulated-transaction';
import type { RowCopier } from './row-copier';
import type { Writes } from './writes';

/** A real savepoint. */
export interface Savepoint {
  name: string;
  /** `undefined` for the start of an inner scope, and for one that only parts two writers of a table. */
  readonly owner: EmulatedTransaction | undefined;
  /** The application's name for it. */
  label: string | undefined;
  /** Somebody may roll back to it. One that is not stays until it is on top, since releasing takes along all above. */
  live: boolean;
  /** What was done between this savepoint and the next. No table is in two of them. */
  writes: Writes[];
}

/** PostgreSQL holds a lock for each savepoint that has written, and has room for a few thousand in all. */
const MOST_SAVEPOINTS = 400;

/**
 * The real savepoints on a pinned connection, and whose work lies above each. While a transaction is open, a table has
 * one writer between two savepoints. So a rollback can step down through them, copy what others wrote, and write it back.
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

  /** Whether nobody else has a savepoint or a write on the stack. */
  isAllOf(transaction: EmulatedTransaction | undefined): boolean {
    return this.savepoints.every(
      ({ owner = transaction, writes }) => owner === transaction && writes.every(({ by }) => by === transaction),
    );
  }

  /** Whether nothing but its owner's work lies above the savepoint. */
  endsWith(savepoint: Savepoint): boolean {
    return this.savepoints.at(-1) === savepoint && savepoint.writes.every(({ by }) => by === savepoint.owner);
  }

  *push(owner: Savepoint['owner'], label?: string, live = true): Work<Savepoint> {
    const savepoint: Savepoint = { name: '', owner, label, live, writes: [] };
    yield* this.#set(savepoint);
    return savepoint;
  }

  /** Runs a statement so that what it writes can be told from the writes of others, and notes it if it succeeds. */
  *write<T>(writes: Writes, statement: Work<T>): Work<T> {
    let top = this.savepoints.at(-1) as Savepoint;
    const rivals = top.writes.length > 0 ? yield* this.#rivalsOf(writes, top) : [];
    if (rivals.length > 0 && this.savepoints.length < MOST_SAVEPOINTS)
      top = yield* this.push(undefined, undefined, false);
    else if (rivals.length > 0) for (const each of [writes, ...rivals]) each.giveUpCopying();
    const result = yield* statement;
    writes.copy = undefined;
    this.#add(writes, top);
    return result;
  }

  *release(savepoints: readonly Savepoint[]): Work<void> {
    for (const savepoint of savepoints) savepoint.live = false;
    const { hasOwner } = this;
    let lowest: Savepoint | undefined;
    for (let top = this.savepoints.at(-1); top && !top.live; top = this.savepoints.at(-1)) {
      if (hasOwner && !(yield* this.#moveWrites(top, this.savepoints.at(-2) as Savepoint))) break;
      lowest = this.savepoints.pop();
    }
    if (lowest) yield* this.#outer.release(lowest.name);
    if (!hasOwner) for (const savepoint of this.savepoints) savepoint.writes = [];
  }

  /** Undoes the owner's work above the savepoint; for a scope's, all work. Resolves to the writes of others that are lost. */
  *rollbackTo(target: Savepoint): Work<Writes[]> {
    const { owner } = target;
    const range = this.savepoints.slice(this.savepoints.lastIndexOf(target));
    const isUndone = ({ by }: Writes): boolean => !owner || by === owner || by?.state === 'rolledBack';
    const undone = writesOf(range).filter(isUndone);
    for (const savepoint of range) savepoint.writes = savepoint.writes.filter((writes) => !isUndone(writes));
    if (writesOf(range).length > 0 && undone.every(({ footprint }) => footprint.changes === 'nothing')) return [];
    yield* this.unwindTo(target, owner);
    const isNeeded = (each: Savepoint): boolean => each.writes.length > 0 || (each.live && each.owner !== owner);
    return yield* this.rebuild([target, ...range.slice(1).filter(isNeeded)]);
  }

  /** Rolls back to the savepoint, one savepoint at a time wherever there are writes to copy. */
  *unwindTo(target: Savepoint, owner: Savepoint['owner']): Work<void> {
    const uncopied = (savepoint?: Savepoint): Writes[] => savepoint?.writes.filter(({ copy }) => !copy) ?? [];
    for (let top = this.savepoints.at(-1); top; top = this.savepoints.at(-1)) {
      const undo = this.#outer.rollbackTo(top.name, top === target ? owner : settingsAt(top));
      if (this.#copier && uncopied(top).length > 0) yield* this.#copier.copy(uncopied(top), undo);
      else if (top === target || uncopied(this.savepoints.at(-2)).length > 0) yield* undo;
      if (top === target) return;
      this.savepoints.pop();
    }
  }

  /** After `unwindTo` the first of these, sets the others again and writes all their rows back. Resolves to what is lost. */
  *rebuild(savepoints: readonly Savepoint[]): Work<Writes[]> {
    const lost: Writes[] = [];
    for (const savepoint of savepoints) {
      if (savepoint !== savepoints[0]) yield* this.#set(savepoint);
      const failed = this.#copier ? yield* this.#copier.writeBack(savepoint.writes) : savepoint.writes;
      lost.push(...failed);
      savepoint.writes = savepoint.writes.filter((writes) => !failed.includes(writes));
    }
    return lost;
  }

  /** The writes above the savepoint that must stay apart from these, and could not be told from them. */
  *#rivalsOf(writes: Writes, savepoint: Savepoint): Work<Writes[]> {
    const rivals: Writes[] = [];
    for (const other of savepoint.writes) {
      if (this.#copier && !this.#shareTheirFate(writes, other) && (yield* this.#copier.mayShareTable(writes, other)))
        rivals.push(other);
    }
    return rivals;
  }

  *#moveWrites(from: Savepoint, to: Savepoint): Work<boolean> {
    for (const writes of from.writes) if ((yield* this.#rivalsOf(writes, to)).length > 0) return false;
    for (const writes of from.writes) this.#add(writes, to);
    return true;
  }

  #add(writes: Writes, savepoint: Savepoint): void {
    const [first = writes, ...others] = savepoint.writes.filter((other) => this.#shareTheirFate(writes, other));
    if (first === writes) savepoint.writes.push(writes);
    else for (const other of [...others, writes]) first.absorb(other);
    if (others.length > 0) savepoint.writes = savepoint.writes.filter((each) => !others.includes(each));
  }

  /** Whether no rollback and no snapshot will ever have to tell the two apart. */
  #shareTheirFate(one: Writes, other: Writes): boolean {
    const [first, second] = [one.committedIn, other.committedIn];
    if (first === undefined || second === undefined) return one.by === other.by;
    const seesOnlyOne = ({ owner, live }: Savepoint): boolean =>
      live && owner?.snapshot !== undefined && first < owner.snapshot !== second < owner.snapshot;
    return one.session.pool === other.session.pool && !this.savepoints.some(seesOnlyOne);
  }

  *#set(savepoint: Savepoint): Work<void> {
    // Named by depth, so that the drivers' caches see few texts.
    savepoint.name = `knex_sandbox_${this.savepoints.length}`;
    yield* this.#outer.savepoint(savepoint.name, settingsAt(savepoint));
    this.savepoints.push(savepoint);
  }
}

export function writesOf(savepoints: readonly Savepoint[]): Writes[] {
  return savepoints.flatMap(({ writes }) => writes);
}

/** Only the application's own savepoints are set under the local settings of their transaction. */
function settingsAt({ label, owner }: Savepoint): EmulatedTransaction | undefined {
  return label === undefined ? undefined : owner;
}
