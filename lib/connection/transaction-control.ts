import type { Fault } from '../dialects/common/driver';
import type { Control, Modes } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import { LOST_WRITE, PERHAPS_LOST_WRITE, reportLost } from './differences';
import type { TransactionOrigin } from './transaction-origin';
import { type Savepoint, writesOf } from './savepoint-stack';
import { EmulatedTransaction } from './emulated-transaction';
import type { Session } from './session';
import { NO_CHANGES, type SessionChanges } from './session-pool';

/** What the session had set when a savepoint was made, or a transaction begun. */
const changesAt = new WeakMap<Savepoint | EmulatedTransaction, SessionChanges>();

/** Who sent a statement. */
export interface Sender {
  readonly origin: Origin;
  /** The call behind a transaction that the statement would begin. */
  readonly begunBy: TransactionOrigin | undefined;
}

/** Carries out one session's BEGIN, COMMIT, SAVEPOINT and the rest, as its engine would. */
export class TransactionControl {
  transaction: EmulatedTransaction | undefined;
  autocommit = true;
  hasEndedOne = false;
  readonly #session: Session;
  #nextModes: Modes | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Whether a fresh connection would behave differently. */
  get hasState(): boolean {
    return this.transaction !== undefined || !this.autocommit || this.#nextModes !== undefined;
  }

  /** Resolves to the command that the engine would report. */
  *apply(control: Control, sender: Sender): Work<string> {
    const { rules } = this.#session;
    const { transaction } = this;
    if (transaction?.state === 'aborted' && !['commit', 'rollback', 'rollbackTo'].includes(control.type))
      throw this.#error(rules.aborted as Fault);
    switch (control.type) {
      case 'begin':
        yield* this.#beginExplicitly(control.modes, sender);
        return control.command;
      case 'commit':
      case 'rollback':
        return yield* this.#end(control.type, control.chain, sender);
      case 'savepoint':
        yield* this.#savepoint(control.name, sender);
        return 'SAVEPOINT';
      case 'release':
      case 'rollbackTo':
        return yield* this.#returnTo(control.name, control.type);
      case 'autocommit':
        if (control.on && !this.autocommit && transaction) yield* this.commit(transaction);
        this.autocommit = control.on;
        return 'SET';
      case 'modes':
        if (control.lasting) this.#session.change({ ...NO_CHANGES, modes: control.modes });
        else if (rules.setTransaction === 'current') Object.assign(transaction?.modes ?? {}, control.modes);
        else if (transaction) throw this.#error(rules.setTransaction);
        else this.#nextModes = { ...this.#nextModes, ...control.modes };
        return 'SET';
    }
  }

  /** The modes for the next transaction, or autocommit statement. Asking uses up those of `set transaction`. */
  takeModes(): Modes {
    const modes = this.#nextModes;
    this.#nextModes = undefined;
    const { defaultModes } = this.#session;
    return modes ? { ...defaultModes, ...modes } : defaultModes;
  }

  begin(modes: Modes, { origin, begunBy }: Sender, implicit?: EmulatedTransaction['implicit']): EmulatedTransaction {
    const session = this.#session;
    const allModes = { snapshot: session.rules.snapshotByDefault, ...this.takeModes(), ...modes };
    const transaction = new EmulatedTransaction(
      session,
      allModes,
      { sql: origin.sql, site: begunBy?.site ?? origin.site },
      begunBy,
    );
    transaction.implicit = implicit;
    this.#noteChangesAt(transaction);
    session.frame.pinned.transactions.add(transaction);
    this.transaction = transaction;
    return transaction;
  }

  /** Sets the transaction's first savepoint, from which on others wait for it. */
  *start(transaction: EmulatedTransaction): Work<void> {
    if (transaction.savepoints.length > 0) return;
    transaction.savepoints.push(yield* this.#session.frame.pinned.stack.push(transaction));
  }

  *commit(transaction: EmulatedTransaction): Work<void> {
    const { frame, rules } = this.#session;
    const { outer, stack } = frame.pinned;
    this.reportLostWrite(transaction);
    try {
      yield* outer.commit(this.#session.statementContext(transaction.origin, false));
    } catch (error) {
      if (rules.survivesFailedCommit) transaction.state = 'commitFailed';
      else yield* this.rollback(transaction);
      throw error;
    }
    this.drop(transaction, 'committed');
    transaction.committedIn = stack.epoch;
    yield* stack.release(transaction.savepoints);
  }

  *rollback(transaction: EmulatedTransaction): Work<void> {
    this.drop(transaction, 'rolledBack');
    yield* this.#undoAll(transaction);
  }

  /** After a failed statement, on an engine where that aborts: the work since the last savepoint is gone for certain. */
  *abort(transaction: EmulatedTransaction): Work<void> {
    transaction.state = 'aborted';
    const last = transaction.savepoints.at(-1);
    if (last && transaction.savepoints.length > 1) yield* this.#undoTo(last);
    else yield* this.#undoAll(transaction);
  }

  /** Forgets the transaction, without a word to the database. */
  drop(transaction: EmulatedTransaction, state: 'committed' | 'rolledBack'): void {
    transaction.state = state;
    this.#unlock(transaction);
    this.#session.frame.pinned.transactions.delete(transaction);
    this.transaction = undefined;
    this.hasEndedOne = true;
  }

  /** A transaction that goes on, instead of rolling back too, misses what another's rollback took from it. */
  reportLostWrite(transaction: EmulatedTransaction): void {
    if (transaction.lostWrite) this.#session.scope.fail(LOST_WRITE, transaction.lostWrite);
  }

  *#beginExplicitly(modes: Modes, sender: Sender): Work<void> {
    const { rules, frame } = this.#session;
    const { transaction } = this;
    if (transaction && rules.beginInside === 'ignore') {
      transaction.implicit = undefined;
      Object.assign(transaction.modes, modes);
      return;
    }
    if (transaction && rules.beginInside !== 'commit') throw this.#error(rules.beginInside as Fault);
    if (transaction) yield* this.commit(transaction);
    const begun = this.begin(modes, sender);
    // Elsewhere, a transaction keeps nobody waiting until it has run a statement.
    if (frame.pinned.dialect.singleWriter) yield* this.start(begun);
  }

  *#end(type: 'commit' | 'rollback', chain: boolean, sender: Sender): Work<string> {
    const { transaction } = this;
    const fault = transaction ? undefined : this.#session.rules.endOutside(type, chain);
    if (fault) throw this.#error(fault);
    const commits = type === 'commit' && transaction?.state !== 'aborted';
    if (transaction) yield* commits ? this.commit(transaction) : this.rollback(transaction);
    if (chain) this.begin(transaction?.modes ?? {}, sender);
    return commits ? 'COMMIT' : 'ROLLBACK';
  }

  *#savepoint(name: string, sender: Sender): Work<void> {
    const { rules, frame } = this.#session;
    let transaction = this.transaction ?? (this.autocommit ? undefined : this.begin({}, sender, 'autocommit'));
    if (!transaction || transaction.implicit === 'script') {
      if (rules.savepointOutside === 'ignore') return;
      if (rules.savepointOutside !== 'begin') throw this.#error(rules.savepointOutside);
      transaction = this.begin({}, sender, 'savepoint');
    }
    yield* this.start(transaction);
    if (rules.replacesSavepoints)
      for (const savepoint of transaction.savepoints) if (savepoint.label === name) savepoint.label = undefined;
    const savepoint = yield* frame.pinned.stack.push(transaction, name);
    transaction.savepoints.push(savepoint);
    this.#noteChangesAt(savepoint);
  }

  *#returnTo(name: string, type: 'release' | 'rollbackTo'): Work<string> {
    const { rules, frame } = this.#session;
    const { transaction } = this;
    const index = transaction?.savepoints.findLastIndex(({ label }) => label === name) ?? -1;
    const savepoint = transaction?.savepoints[index];
    if (!transaction || !savepoint) {
      if (transaction && rules.aborted) yield* this.abort(transaction);
      throw this.#error(rules.unknownSavepoint(name, type, transaction !== undefined));
    }
    if (type === 'release') {
      // Releasing the savepoint that began a transaction commits it.
      if (transaction.implicit === 'savepoint' && index === 1) yield* this.commit(transaction);
      else yield* frame.pinned.stack.release(transaction.savepoints.splice(index));
      return 'RELEASE';
    }
    yield* this.#undoTo(savepoint);
    yield* frame.pinned.stack.release(transaction.savepoints.splice(index + 1));
    if (transaction.state === 'aborted') transaction.state = 'open';
    return 'ROLLBACK';
  }

  *#undoAll(transaction: EmulatedTransaction): Work<void> {
    const { stack, outer } = this.#session.frame.pinned;
    const [start] = transaction.savepoints;
    if (start) yield* this.#undoTo(start);
    this.#undoChangesSince(transaction);
    if (!start) return;
    yield* outer.forget(transaction);
    yield* stack.release(transaction.savepoints.splice(0));
  }

  *#undoTo(savepoint: Savepoint): Work<void> {
    const { scope, frame } = this.#session;
    const { stack, tables } = frame.pinned;
    this.#unlock(savepoint.owner as EmulatedTransaction);
    this.#undoChangesSince(savepoint);
    reportLost(scope, yield* stack.rollbackTo(savepoint));
    for (const writes of writesOf(stack.savepoints.slice(stack.savepoints.indexOf(savepoint))))
      if (writes.copy && tables.isDynamic(writes.footprint)) scope.warn(PERHAPS_LOST_WRITE, writes.origin);
  }

  #noteChangesAt(point: Savepoint | EmulatedTransaction): void {
    if (this.#session.changes !== NO_CHANGES) changesAt.set(point, this.#session.changes);
  }

  #undoChangesSince(point: Savepoint | EmulatedTransaction): void {
    if (this.#session.rules.rollsBackSettings) this.#session.changes = changesAt.get(point) ?? NO_CHANGES;
  }

  #unlock(transaction: EmulatedTransaction): void {
    transaction.unlocks++;
    this.#session.frame.pinned.queue.wake();
  }

  #error(fault: Fault): Error {
    return this.#session.frame.pinned.driver.error(fault);
  }
}
