import type { Fault } from '../../dialects/driver';
import type { Control, Modes } from '../../dialects/plan';
import type { Work } from '../../dialects/work';
import type { Origin } from '../../intercept/builder-origin';
import { realNow } from '../../real-time';
import { LOST_WRITE, PERHAPS_LOST_WRITE } from '../differences';
import type { Flow } from '../flow';
import type { Mark } from '../pinned/savepoint-stack';
import { EmulatedTransaction } from './emulated-transaction';
import type { VirtualConnection } from './virtual-connection';

/** Who sent a statement. */
export interface Sender {
  readonly origin: Origin;
  /** The flow of a transaction that the statement would begin. */
  readonly flow: Flow | undefined;
}

/** Carries out one virtual connection's BEGIN, COMMIT, SAVEPOINT and the rest, as its engine would. */
export class TransactionControl {
  transaction: EmulatedTransaction | undefined;
  autocommit = true;
  readonly #connection: VirtualConnection;
  #nextModes: Modes | undefined;

  constructor(connection: VirtualConnection) {
    this.#connection = connection;
  }

  /** Whether a fresh connection would behave differently. */
  get hasState(): boolean {
    return this.transaction !== undefined || !this.autocommit || this.#nextModes !== undefined;
  }

  /** Resolves to the command that the engine would report. */
  *apply(control: Control, sender: Sender): Work<string> {
    const { seat, rules } = this.#connection;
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
        if (control.lasting) seat.defaultModes = { ...seat.defaultModes, ...control.modes };
        else if (rules.setTransaction === 'current') Object.assign(transaction?.modes ?? {}, control.modes);
        else if (transaction) throw this.#error(rules.setTransaction);
        else this.#nextModes = { ...this.#nextModes, ...control.modes };
        return 'SET';
    }
  }

  /** The modes for the next transaction, or lone statement. Asking uses up those of `set transaction`. */
  takeModes(): Modes {
    const modes = this.#nextModes;
    this.#nextModes = undefined;
    return modes ? { ...this.#connection.seat.defaultModes, ...modes } : this.#connection.seat.defaultModes;
  }

  begin(modes: Modes, { origin, flow }: Sender, implicit?: EmulatedTransaction['implicit']): EmulatedTransaction {
    const connection = this.#connection;
    const allModes = { snapshot: connection.rules.snapshotByDefault, ...this.takeModes(), ...modes };
    const transaction = new EmulatedTransaction(
      connection,
      allModes,
      { sql: origin.sql, site: flow?.site ?? origin.site },
      flow,
    );
    transaction.implicit = implicit;
    connection.seat.pinned.transactions.add(transaction);
    return (this.transaction = transaction);
  }

  /** Sets the transaction's first savepoint, from which on others wait for it. */
  *takeTurn(transaction: EmulatedTransaction): Work<void> {
    if (transaction.marks.length > 0) return;
    transaction.marks.push(yield* this.#connection.seat.pinned.stack.push(transaction));
    transaction.heldSince = realNow();
  }

  *commit(transaction: EmulatedTransaction): Work<void> {
    const { seat, rules } = this.#connection;
    const { outer, stack } = seat.pinned;
    this.reportLostWrite(transaction);
    try {
      yield* outer.commit(this.#connection.standing(transaction.origin, false));
    } catch (error) {
      if (rules.survivesFailedCommit) transaction.state = 'commitFailed';
      else yield* this.rollback(transaction);
      throw error;
    }
    this.drop(transaction, 'committed');
    for (const other of stack.ownersBesides(transaction))
      for (const table of transaction.footprint.written) other.changedByOthers.add(table);
    yield* stack.release(transaction.marks);
  }

  *rollback(transaction: EmulatedTransaction): Work<void> {
    this.drop(transaction, 'rolledBack');
    yield* this.#undoAll(transaction);
  }

  /** After a failed statement, on an engine where that aborts: the work since the last savepoint is gone for certain. */
  *abort(transaction: EmulatedTransaction): Work<void> {
    transaction.state = 'aborted';
    const last = transaction.marks.at(-1);
    if (last && transaction.marks.length > 1) yield* this.#undoTo(last);
    else yield* this.#undoAll(transaction);
  }

  /** Forgets the transaction, without a word to the database. */
  drop(transaction: EmulatedTransaction, state: 'committed' | 'rolledBack'): void {
    transaction.state = state;
    transaction.activity.stop();
    this.#connection.seat.pinned.transactions.delete(transaction);
    this.transaction = undefined;
  }

  /** A transaction that goes on, instead of rolling back too, misses what another's rollback took from it. */
  reportLostWrite(transaction: EmulatedTransaction): void {
    if (transaction.lostWrite) this.#connection.scope.fail(LOST_WRITE, transaction.lostWrite);
  }

  *#beginExplicitly(modes: Modes, sender: Sender): Work<void> {
    const { rules, seat } = this.#connection;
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
    if (seat.pinned.dialect.singleWriter) yield* this.takeTurn(begun);
  }

  *#end(type: 'commit' | 'rollback', chain: boolean, sender: Sender): Work<string> {
    const { transaction } = this;
    const fault = transaction ? undefined : this.#connection.rules.endOutside(type, chain);
    if (fault) throw this.#error(fault);
    const commits = type === 'commit' && transaction?.state !== 'aborted';
    if (transaction) yield* commits ? this.commit(transaction) : this.rollback(transaction);
    if (chain) this.begin(transaction?.modes ?? {}, sender);
    return commits ? 'COMMIT' : 'ROLLBACK';
  }

  *#savepoint(name: string, sender: Sender): Work<void> {
    const { rules, seat } = this.#connection;
    let transaction = this.transaction ?? (this.autocommit ? undefined : this.begin({}, sender, 'autocommit'));
    if (!transaction || transaction.implicit === 'script') {
      if (rules.savepointOutside === 'ignore') return;
      if (rules.savepointOutside !== 'begin') throw this.#error(rules.savepointOutside);
      transaction = this.begin({}, sender, 'savepoint');
    }
    yield* this.takeTurn(transaction);
    if (rules.replacesSavepoints) for (const mark of transaction.marks) if (mark.label === name) mark.label = undefined;
    transaction.marks.push(yield* seat.pinned.stack.push(transaction, name));
  }

  *#returnTo(name: string, type: 'release' | 'rollbackTo'): Work<string> {
    const { rules, seat } = this.#connection;
    const { transaction } = this;
    const index = transaction?.marks.findLastIndex(({ label }) => label === name) ?? -1;
    const mark = transaction?.marks[index];
    if (!transaction || !mark) {
      if (transaction && rules.aborted) yield* this.abort(transaction);
      throw this.#error(rules.unknownSavepoint(name, type, transaction !== undefined));
    }
    if (type === 'release') {
      // Releasing the savepoint that began a transaction commits it.
      if (transaction.implicit === 'savepoint' && index === 1) yield* this.commit(transaction);
      else yield* seat.pinned.stack.release(transaction.marks.splice(index));
      return 'RELEASE';
    }
    yield* this.#undoTo(mark);
    yield* seat.pinned.stack.release(transaction.marks.splice(index + 1));
    if (transaction.state === 'aborted') transaction.state = 'open';
    return 'ROLLBACK';
  }

  *#undoAll(transaction: EmulatedTransaction): Work<void> {
    const { stack, outer } = this.#connection.seat.pinned;
    const [start] = transaction.marks;
    if (!start) return;
    yield* this.#undoTo(start);
    yield* outer.forget(transaction);
    yield* stack.release(transaction.marks.splice(0));
  }

  *#undoTo(mark: Mark): Work<void> {
    const { scope, seat } = this.#connection;
    for (const { by, origin, changes } of yield* seat.pinned.stack.rollbackTo(mark)) {
      if (by?.state === 'rolledBack') continue;
      if (changes !== 'data') scope.warn(PERHAPS_LOST_WRITE, origin);
      else if (by && by.state !== 'committed') by.lostWrite ??= origin;
      else scope.fail(LOST_WRITE, origin);
    }
  }

  #error(fault: Fault): Error {
    return this.#connection.seat.pinned.wire.driver.error(fault);
  }
}
