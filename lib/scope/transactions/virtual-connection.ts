import { Refusal, type Standing, TransactionLost, type TransactionRules } from '../../dialects/dialect';
import { planOf } from '../../dialects/dialect-of';
import type { Call, Fault, Part } from '../../dialects/driver';
import type { Difference, Plan } from '../../dialects/plan';
import { bareName } from '../../dialects/quote';
import type { Work } from '../../dialects/work';
import type { Origin } from '../../intercept/builder-origin';
import type { KnexPool } from '../../intercept/knex-internals';
import type { Statement } from '../../sql/read-sql';
import type { Context } from '../context';
import type { Seat } from '../pinned/seat';
import type { ScopeNode } from '../scope-node';
import { DELAYED_READ } from '../differences';
import type { EmulatedTransaction } from './emulated-transaction';
import { lockKey, overlapOf } from './overlap';
import { type Sender, TransactionControl } from './transaction-control';

const NO_TABLES: ReadonlySet<string> = new Set();

/** A call, with who sent it and whom it had to wait for. */
export interface Submission extends Sender {
  readonly call: Call;
  readonly context: Context;
  readonly statements: readonly Statement[];
  readonly waitedFor?: ReadonlySet<EmulatedTransaction>;
  /** A transaction whose changes it would have been too early to see, had it not waited. */
  readonly heldBackBy?: EmulatedTransaction;
}

/** What the application takes for a connection of its own: its transaction state, on a share of the pinned one. */
export class VirtualConnection {
  readonly control = new TransactionControl(this);
  readonly rules: TransactionRules;
  /** How many stand-ins for it the application has. */
  leases = 0;

  constructor(
    readonly seat: Seat,
    /** The pool that the application asked. */
    readonly pool: KnexPool,
  ) {
    this.rules = seat.pinned.dialect.rules;
  }

  get transaction(): EmulatedTransaction | undefined {
    return this.control.transaction;
  }

  get isLent(): boolean {
    return this.leases > 0;
  }

  /** The innermost scope on the connection, whose rollback undoes what runs now. */
  get scope(): ScopeNode {
    return this.#innermostSeat.scope;
  }

  get #innermostSeat(): Seat {
    return this.seat.pinned.seats.at(-1) ?? this.seat;
  }

  /** Whether in production the other transaction would have the only connection of this one's pool. */
  waitsForPool(other: EmulatedTransaction | undefined): boolean {
    return this.pool.max === 1 && other?.connection.pool === this.pool && other.connection !== this;
  }

  /** Runs a call. The caller has the pinned connection to itself. */
  run(submission: Submission): Work<unknown> {
    const { statements } = submission;
    return statements.length > 1
      ? this.#runScript(submission)
      : this.#runStatement(submission, statements[0] as Statement, undefined);
  }

  standing(origin: Origin, readOnly: boolean): Standing {
    const { transaction } = this;
    const { stack, seats } = this.seat.pinned;
    const seat = this.#innermostSeat;
    const others = stack.ownersBesides(transaction);
    const mark = transaction?.marks.at(-1);
    return {
      transaction,
      readOnly,
      shared: mark !== undefined && stack.othersEffectsAbove(mark).length > 0,
      othersTables: others.length > 0 ? new Set(others.flatMap(({ footprint }) => footprint.written)) : NO_TABLES,
      pristine: stack.isEmpty && !seats[0]?.isDirty,
      undoes: (key) => seat.undos.has(key),
      onScopeEnd: (key, undo) => seat.undos.has(key) || seat.undos.set(key, undo),
      warn: (difference) => this.#warn(difference, origin),
    };
  }

  *#runScript(submission: Submission): Work<unknown> {
    const { call, statements } = submission;
    const { control } = this;
    const results: unknown[] = [];
    let bound = 0;
    try {
      for (const statement of statements) {
        if (this.rules.scriptsAreAtomic && !control.transaction) control.begin({}, submission, 'script');
        const placeholders = statement.tokens.filter(({ kind }) => kind === 'placeholder').length;
        const part = { text: statement.text, bindings: call.bindings.slice(bound, (bound += placeholders)) };
        results.push(
          yield* this.#runStatement(
            { ...submission, origin: { sql: part.text, site: submission.origin.site } },
            statement,
            part,
          ),
        );
      }
    } catch (error) {
      if (control.transaction?.implicit === 'script' && !(error instanceof TransactionLost))
        yield* control.rollback(control.transaction);
      throw error;
    }
    if (control.transaction?.implicit === 'script') yield* control.commit(control.transaction);
    return call.combine(results);
  }

  *#runStatement(submission: Submission, statement: Statement, part: Part | undefined): Work<unknown> {
    const { call, origin, waitedFor } = submission;
    const { control, seat } = this;
    const { pinned } = seat;
    const plan = planOf(statement, pinned.dialect);
    if (plan.control) return call.acknowledge(yield* control.apply(plan.control, submission));
    if (plan.refusal) throw this.scope.fail(plan.refusal, origin);

    const transaction =
      control.transaction ?? (control.autocommit ? undefined : control.begin({}, submission, 'autocommit'));
    if (transaction?.state === 'aborted') throw pinned.wire.driver.error(this.rules.aborted as Fault);
    if (transaction) control.reportLostWrite(transaction);
    const bindings = (part ?? call).bindings;
    const isAlone = pinned.transactions.size === (transaction ? 1 : 0) && !waitedFor && pinned.sessionLocks.size === 0;
    const overlap =
      isAlone && !transaction?.changedByOthers.size ? undefined : yield* overlapOf(this, plan, bindings, waitedFor);
    const difference = overlap ?? (submission.heldBackBy?.state === 'committed' ? DELAYED_READ : plan.caution);
    if (difference) this.#warn(difference, origin);
    if (transaction) yield* control.takeTurn(transaction);

    const { readOnly = false } = transaction?.modes ?? control.takeModes();
    let result: unknown;
    try {
      result = yield* pinned.outer.run(call, part, plan, this.standing(origin, readOnly));
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      // A statement may fail half done.
      this.#innermostSeat.isDirty ||= plan.changes !== 'nothing' && !this.rules.aborted;
      if (transaction && this.rules.aborted) yield* control.abort(transaction);
      throw error instanceof Refusal ? this.scope.fail(error.difference, origin, error.cause) : error;
    }
    this.#noteEffects(plan, bindings, submission);
    return result;
  }

  #noteEffects(plan: Plan, bindings: readonly unknown[], { origin, context }: Submission): void {
    const { transaction } = this;
    const { stack, sessionLocks } = this.seat.pinned;
    const { changes, statement } = plan;
    transaction?.footprint.add(plan);
    if (changes === 'nothing') return;
    const seat = this.#innermostSeat;
    seat.isDirty = true;
    seat.changedSchema ||= statement.verb === 'schema' || statement.verb === 'other';
    if (stack.hasOwner) stack.note({ by: transaction, origin, changes });
    if (seat !== this.seat && changes === 'data' && !seat.scope.ambient && !context.scope?.lineage.includes(seat.scope))
      (seat.strayWrites ??= new Map()).set(transaction, { scope: this.seat.scope, origin });
    if (!transaction) {
      for (const other of stack.ownersBesides(undefined))
        for (const table of statement.written) other.changedByOthers.add(bareName(table));
    }
    for (const lock of plan.advisoryLocks) {
      const key = lockKey(lock, plan, bindings);
      if (lock.endsWithTransaction) transaction?.footprint.advisoryLocks.add(key);
      else if (lock.action === 'freeAll') sessionLocks.clear();
      else if (lock.action === 'free') sessionLocks.delete(key);
      else sessionLocks.set(key, this);
    }
  }

  #warn(difference: Difference, origin: Origin): void {
    const error = this.scope.warn(difference, origin);
    if (error) throw error;
  }
}
