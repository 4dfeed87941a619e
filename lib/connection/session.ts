import { Refusal, type StatementContext, TransactionLost, type TransactionRules } from '../dialects/common/dialect';
import { infoOf } from '../dialects/dialect-of';
import type { Call, Fault, Part } from '../dialects/common/driver';
import type { Difference, StatementInfo } from '../dialects/common/statement-info';
import { bareName } from '../dialects/common/quote';
import type { Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import type { KnexPool } from '../intercept/knex-internals';
import type { Statement } from '../sql/read-sql';
import type { Caller } from './owner';
import type { ScopeFrame } from './scope-frame';
import type { Owner } from './owner';
import { DELAYED_READ } from './differences';
import type { EmulatedTransaction } from './emulated-transaction';
import { lockKey, overlapOf } from './overlap';
import { type Sender, TransactionControl } from './transaction-control';

const NO_TABLES: ReadonlySet<string> = new Set();

/** A call, with who sent it and whom it had to wait for. */
export interface Submission extends Sender {
  readonly call: Call;
  readonly caller: Caller;
  readonly statements: readonly Statement[];
  readonly waitedFor?: ReadonlySet<EmulatedTransaction>;
  /** A transaction whose changes it would have been too early to see, had it not waited. */
  readonly heldBackBy?: EmulatedTransaction;
}

/** What the application takes for a connection of its own: its transaction state, on a share of the pinned one. */
export class Session {
  readonly control = new TransactionControl(this);
  readonly rules: TransactionRules;
  /** How many proxies for it the application has. */
  checkouts = 0;

  constructor(
    readonly frame: ScopeFrame,
    /** The pool that the application asked. */
    readonly pool: KnexPool,
  ) {
    this.rules = frame.pinned.dialect.rules;
  }

  get transaction(): EmulatedTransaction | undefined {
    return this.control.transaction;
  }

  get isLent(): boolean {
    return this.checkouts > 0;
  }

  /** The innermost scope on the connection, whose rollback undoes what runs now. */
  get scope(): Owner {
    return this.#innermostFrame.scope;
  }

  get #innermostFrame(): ScopeFrame {
    return this.frame.pinned.frames.at(-1) ?? this.frame;
  }

  /** Whether in production the other transaction would have the only connection of this one's pool. */
  waitsForPool(other: EmulatedTransaction | undefined): boolean {
    return this.pool.max === 1 && other?.session.pool === this.pool && other.session !== this;
  }

  /** Runs a call. The caller has the pinned connection to itself. */
  run(submission: Submission): Work<unknown> {
    const { statements } = submission;
    return statements.length > 1
      ? this.#runScript(submission)
      : this.#runStatement(submission, statements[0] as Statement, undefined);
  }

  statementContext(origin: Origin, readOnly: boolean): StatementContext {
    const { transaction } = this;
    const { stack, frames } = this.frame.pinned;
    const frame = this.#innermostFrame;
    const others = stack.ownersBesides(transaction);
    const savepoint = transaction?.savepoints.at(-1);
    return {
      transaction,
      beganAt: transaction?.beganAt,
      frozenClock: frame.scope.frozenClock,
      readOnly,
      shared: savepoint !== undefined && stack.othersEffectsAbove(savepoint).length > 0,
      othersTables: others.length > 0 ? new Set(others.flatMap(({ footprint }) => footprint.written)) : NO_TABLES,
      pristine: stack.isEmpty && !frames[0]?.isDirty,
      undoes: (key) => frame.undos.has(key),
      onScopeEnd: (key, undo) => frame.undos.has(key) || frame.undos.set(key, undo),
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
    const { control, frame } = this;
    const { pinned } = frame;
    const info = infoOf(statement, pinned.dialect);
    if (info.control) return call.acknowledge(yield* control.apply(info.control, submission));
    if (info.refusal) throw this.scope.fail(info.refusal, origin);

    const transaction =
      control.transaction ?? (control.autocommit ? undefined : control.begin({}, submission, 'autocommit'));
    if (transaction?.state === 'aborted') throw pinned.driver.error(this.rules.aborted as Fault);
    if (transaction) control.reportLostWrite(transaction);
    const bindings = (part ?? call).bindings;
    const isAlone = pinned.transactions.size === (transaction ? 1 : 0) && !waitedFor && pinned.sessionLocks.size === 0;
    const overlap =
      isAlone && !transaction?.changedByOthers.size ? undefined : yield* overlapOf(this, info, bindings, waitedFor);
    const difference = overlap ?? (submission.heldBackBy?.state === 'committed' ? DELAYED_READ : info.caution);
    if (difference) this.#warn(difference, origin);
    if (transaction) yield* control.takeTurn(transaction);

    const { readOnly = false } = transaction?.modes ?? control.takeModes();
    let result: unknown;
    try {
      result = yield* pinned.outer.run(call, part, info, this.statementContext(origin, readOnly));
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      // A statement may fail half done.
      this.#innermostFrame.isDirty ||= info.changes !== 'nothing' && !this.rules.aborted;
      if (transaction && this.rules.aborted) yield* control.abort(transaction);
      throw error instanceof Refusal ? this.scope.fail(error.difference, origin, error.cause) : error;
    }
    this.#noteEffects(info, bindings, submission);
    return result;
  }

  #noteEffects(info: StatementInfo, bindings: readonly unknown[], { origin, caller }: Submission): void {
    const { transaction } = this;
    const { stack, sessionLocks } = this.frame.pinned;
    const { changes, statement } = info;
    transaction?.footprint.add(info);
    if (changes === 'nothing') return;
    const frame = this.#innermostFrame;
    frame.isDirty = true;
    frame.changedSchema ||= statement.verb === 'schema' || statement.verb === 'other';
    if (stack.hasOwner) stack.note({ by: transaction, origin, changes });
    if (frame !== this.frame && changes === 'data' && !frame.scope.owns(caller))
      (frame.strayWrites ??= new Map()).set(transaction, { scope: this.frame.scope, origin });
    if (!transaction) {
      for (const other of stack.ownersBesides(undefined))
        for (const table of statement.written) other.changedByOthers.add(bareName(table));
    }
    for (const lock of info.advisoryLocks) {
      const key = lockKey(lock, info, bindings);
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
