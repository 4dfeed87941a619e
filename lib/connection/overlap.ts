import { TransactionLost } from '../dialects/common/dialect';
import { bareName } from '../dialects/common/quote';
import type { Difference, StatementInfo } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import { reportLost, rowLock, staleSnapshot, uncommittedRead } from './differences';
import type { EmulatedTransaction } from './emulated-transaction';
import { Footprint, onlyInserts, type SentStatement } from './footprint';
import type { PinnedConnection } from './pinned-connection';
import { keyOf } from './row-changes';
import type { RowCopier } from './row-copier';
import { type Savepoint, writesOf } from './savepoint-stack';
import type { Session } from './session';
import { type RowCopy, type RowLocks, Writes } from './writes';

/** Why a statement cannot yet run as it would with real commits. */
export interface Conflict {
  readonly difference: Difference;
  /** The transaction whose end would solve it, if there is one. */
  readonly transaction?: EmulatedTransaction;
  /** With real commits the statement would wait for that transaction too. */
  readonly isLock?: boolean;
}

export type Outcome = { readonly result: unknown } | { readonly error: unknown };

/** Each costs several statements of ours. */
const MOST_SAVEPOINTS_TO_UNWIND = 40;
const OWN_SAVEPOINT = 'knex_sandbox_statement';

export function* outcomeOf(work: Work<unknown>): Work<Outcome> {
  try {
    return { result: yield* work };
  } catch (error) {
    if (error instanceof TransactionLost) throw error;
    return { error };
  }
}

function contends(wanted: RowLocks, held: RowLocks): boolean {
  return [...wanted.rows].some(([key, mode]) => held.rows.has(key) && [mode, held.rows.get(key)].includes('exclusive'));
}

/**
 * One statement, beside work that a connection of its own would not see: that of open transactions, and for a
 * transaction with a snapshot that of later commits. If the statement comes near such work, we roll that back, run the
 * statement, and write the rows back. The rows also tell whether the statement would have had to wait for a lock.
 */
export class Overlap {
  readonly #session: Session;
  readonly #pinned: PinnedConnection;
  readonly #info: StatementInfo;
  readonly #own: Writes;
  /** The unseen writes that the statement comes near, with the table at which it does. */
  readonly #near = new Map<Writes, string>();
  #changesRows = false;

  constructor(session: Session, statement: SentStatement) {
    this.#session = session;
    this.#pinned = session.frame.pinned;
    this.#info = statement.info;
    this.#own = new Writes(session, this.#pinned.stack.epoch, statement);
  }

  /** Whether the statement touches anything that unseen work has written or locked. */
  *exists(): Work<boolean> {
    const { stack, tables: graph } = this.#pinned;
    const all = writesOf(stack.savepoints);
    if (!all.some((writes) => this.#isUnseen(writes, false))) return false;
    yield* graph.load();
    const own = this.#own.footprint;
    const written = [...graph.written(own)];
    const taken = [...written, ...graph.read([...own.locked, ...own.lockedWhole], new Footprint())];
    const read = [...graph.read(this.#info.statement.tables.map(bareName), own), ...written];
    this.#changesRows = taken.length > 0;
    for (const writes of all) {
      if (!this.#isUnseen(writes)) continue;
      const theirs = writes.footprint;
      const changed = graph.written(theirs);
      const table =
        read.find((name) => changed.has(name) || theirs.lockedWhole.has(name)) ??
        taken.find((name) => theirs.locked.has(name) && !own.inserted.has(name)) ??
        this.#parentIn(theirs) ??
        [...changed].find((child) => [...own.deleted].some((parent) => graph.references(child, parent)));
      if (table !== undefined) this.#near.set(writes, table);
    }
    return this.#near.size > 0;
  }

  /** New rows beside new rows can clash only on a unique key, and the insert's failure would tell. */
  get isInsertBesideInserts(): boolean {
    const { tables, written } = this.#info.statement;
    const table = bareName(written[0] ?? '');
    const isInsertOnly = ([{ footprint }, at]: [Writes, string]): boolean =>
      at === table && footprint.inserted.has(at) && !footprint.updated.has(at) && !footprint.deleted.has(at);
    return (
      onlyInserts(this.#info) &&
      tables.length === 1 &&
      !this.#info.statement.tokens.some(({ kind, value }) => kind === 'word' && value === 'select') &&
      [...this.#near].every((entry) => isInsertOnly(entry) && !this.#parentIn(entry[0].footprint))
    );
  }

  /** Runs the statement as its own connection would. On a conflict, it has had no effect. */
  *runApart(send: () => Work<unknown>, canRepeat: boolean): Work<Outcome | Conflict> {
    const { stack, outer, copier } = this.#pinned;
    const whole = [...this.#near].find(([{ footprint }, table]) => footprint.lockedWhole.has(table));
    if (whole) return this.#conflictWith(whole[0], false);
    const range = this.#range();
    if (!copier || (this.#changesRows && !canRepeat) || !(yield* this.#canUnwind(range, copier)))
      return yield* this.#guessConflict(copier);

    const target = range[0] as Savepoint;
    const found = this.#changesRows && copier.engine.waitsForNewRows ? yield* copier.locksOf(this.#own) : undefined;
    yield* stack.unwindTo(target, undefined);
    let outcome: Outcome | undefined;
    const own = this.#own;
    if (yield* this.#writeBackSeen(range, copier)) {
      if (this.#changesRows) yield* outer.savepoint(OWN_SAVEPOINT, undefined);
      outcome = yield* outcomeOf(send());
      if (this.#changesRows) yield* copier.copy([own], outer.rollbackTo(OWN_SAVEPOINT, undefined));
    }
    yield* outer.rollbackTo(target.name, undefined);
    reportLost(this.#session.scope, yield* stack.rebuild(range));
    if (!outcome || (this.#changesRows && !own.copy)) return this.#conflictWith(undefined, false);
    return own.copy ? yield* this.#keep(outcome, found, send) : outcome;
  }

  /** Puts what the statement wrote on top of the work of others, unless they hold its rows. */
  *#keep(outcome: Outcome, found: RowLocks | undefined, send: () => Work<unknown>): Work<Outcome | Conflict> {
    const copier = this.#pinned.copier as RowCopier;
    const own = this.#own;
    const copy = own.copy as RowCopy;
    const { staleWrite, waitsForNewRows } = copier.engine;
    for (const [writes, table] of this.#near) {
      if (!writes.copy) continue;
      const { locks, changes } = writes.copy;
      if (writes.committedIn !== undefined) {
        const changed = changes.flatMap(({ table: stored, removed }) => removed.map((row) => keyOf(stored, row)));
        if (staleWrite && changed.some((key) => copy.locks.rows.has(key)))
          return { error: this.#pinned.driver.error(staleWrite) };
        continue;
      }
      const added = changes.flatMap(({ table: stored, added: rows }) => rows.map((row) => keyOf(stored, row)));
      if (contends(copy.locks, locks) || added.some((key) => found?.rows.has(key)))
        return this.#conflictWith(writes, true);
      const mayContend = copy.locks.unknown.has(table) || (locks.unknown.has(table) && copy.locks.rows.size > 0);
      if (mayContend) return this.#conflictWith(writes, false);
      const missesParent = waitsForNewRows && 'error' in outcome && copier.engine.isForeignKeyError(outcome.error);
      if (missesParent && this.#parentIn(writes.footprint) && (yield* this.#wouldSucceed(send)))
        return this.#conflictWith(writes, true);
    }
    if ('error' in outcome) return outcome;
    function* writeBack(): Work<void> {
      if ((yield* copier.writeBack([own])).length > 0) throw new Error('The rows are in the way of each other');
    }
    if ('result' in (yield* outcomeOf(this.#pinned.stack.write(own, writeBack())))) return outcome;
    // A unique or foreign key is in the way, which only the end of the other transaction can settle.
    const open = [...this.#near.keys()].filter((writes) => writes.committedIn === undefined);
    // Keys are checked against every commit, whatever the snapshot.
    if (open.length === 0) return yield* outcomeOf(this.#pinned.stack.write(own, send()));
    return this.#conflictWith(open[0], new Set(open.map(({ by }) => by)).size === 1);
  }

  *#wouldSucceed(send: () => Work<unknown>): Work<boolean> {
    const { outer } = this.#pinned;
    yield* outer.savepoint(OWN_SAVEPOINT, undefined);
    const outcome = yield* outcomeOf(send());
    yield* outer.rollbackTo(OWN_SAVEPOINT, undefined);
    yield* outer.release(OWN_SAVEPOINT);
    return 'result' in outcome;
  }

  /** Without copies, only the rows that both sets of statements find now can show a lock for certain. */
  *#guessConflict(copier: RowCopier | undefined): Work<Conflict> {
    const wanted = copier && this.#changesRows ? yield* copier.locksOf(this.#own) : undefined;
    for (const writes of this.#near.keys()) {
      if (!copier || !wanted || writes.committedIn !== undefined) continue;
      if (contends(wanted, yield* copier.locksOf(writes))) return this.#conflictWith(writes, true);
    }
    return this.#conflictWith(undefined, false);
  }

  #conflictWith(given: Writes | undefined, isLock: boolean): Conflict {
    const all = [...this.#near.keys()];
    const writes = (given ?? all.find((each) => each.committedIn === undefined) ?? all[0]) as Writes;
    const table = this.#near.get(writes) as string;
    if (writes.committedIn !== undefined) return { difference: staleSnapshot(table) };
    const locksThere = this.#changesRows && this.#parentIn(writes.footprint) !== table;
    return { difference: (isLock || locksThere ? rowLock : uncommittedRead)(table), transaction: writes.by, isLock };
  }

  /** `exactly` is false for a first look, when it is not yet known whether the statement writes. */
  #isUnseen(writes: Writes, exactly = true): boolean {
    const own = this.#session.transaction;
    const epoch = writes.committedIn;
    if (epoch === undefined) return writes.by !== own;
    // MySQL's writes and locking reads see the latest commit.
    const usesSnapshot = !exactly || !this.#changesRows || this.#pinned.copier?.engine.staleWrite !== undefined;
    return usesSnapshot && epoch >= (own?.snapshot ?? Infinity);
  }

  /** A table in which the others have added or removed rows, and which the statement's rows refer to. */
  #parentIn({ inserted, deleted }: Footprint): string | undefined {
    const children = [...this.#own.footprint.inserted, ...this.#own.footprint.updated];
    const { tables: graph } = this.#pinned;
    return [...inserted, ...deleted].find((parent) => children.some((child) => graph.references(child, parent)));
  }

  /** The savepoints that must be unwound. The application's own would bring back its local settings, so none comes first. */
  #range(): Savepoint[] {
    const { savepoints } = this.#pinned.stack;
    const lowest = savepoints.findIndex(({ writes }) => writes.some((each) => this.#near.has(each)));
    return savepoints.slice(savepoints.findLastIndex(({ label }, index) => index <= lowest && label === undefined));
  }

  *#canUnwind(range: readonly Savepoint[], copier: RowCopier): Work<boolean> {
    const { changes, advisoryLocks } = this.#info;
    if (range.length > MOST_SAVEPOINTS_TO_UNWIND || changes === 'session' || advisoryLocks.length > 0) return false;
    for (const savepoint of range) {
      for (const { by, footprint } of savepoint.writes) {
        // Which of a transaction's local settings came before which of its savepoints would be forgotten.
        if (footprint.changesSettings && by?.savepoints[1] && savepoint !== by.savepoints[0]) return false;
      }
    }
    return yield* copier.isSafeToCopy([this.#own, ...writesOf(range)]);
  }

  *#writeBackSeen(range: readonly Savepoint[], copier: RowCopier): Work<boolean> {
    for (const { writes } of range) {
      const seen = writes.filter((each) => !this.#isUnseen(each));
      if ((yield* copier.writeBack(seen, true)).length > 0) return false;
    }
    return true;
  }
}
