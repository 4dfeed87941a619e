import { TransactionLost } from '../dialects/common/dialect';
import { infoOf } from '../dialects/dialect-of';
import type { Call } from '../dialects/common/driver';
import type { Difference, StatementInfo } from '../dialects/common/statement-info';
import { bareName } from '../dialects/common/quote';
import { type Resume, runWork, type Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import { readSql, type Statement } from '../sql/read-sql';
import type { Engine } from '../sql/syntax';
import { hasKeywords } from '../sql/tokens';
import type { Caller } from './owner';
import { CONNECTION_GIVEN_BACK, lateQuery } from './differences';
import type { TransactionOrigin } from './transaction-origin';
import { loseTransaction } from './leave-frame';
import { refuseAloud } from './reports';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Submission, Session } from './session';
import type { Job } from './statement-queue';

/** The statements that the driver would run. A text that it would not take apart goes to the engine whole. */
function statementsOf(sql: string, runs: Call['runs'], engine: Engine): readonly Statement[] {
  const statements = readSql(sql, engine);
  if (statements.length === 1 || (statements.length > 1 && runs === 'all')) return statements;
  return runs === 'first' && statements[0]
    ? [statements[0]]
    : [{ text: sql, tokens: [], verb: 'other', tables: [], written: [] }];
}

/** A text that wants the pinned connection. */
export abstract class StatementJob implements Job {
  readonly statements: readonly Statement[];
  /** `undefined` for several statements. */
  readonly info: StatementInfo | undefined;
  waitedFor?: Set<EmulatedTransaction>;
  waitingSince?: number;

  constructor(
    readonly session: Session,
    readonly caller: Caller,
    sql: string,
    runs: Call['runs'],
  ) {
    const { dialect } = session.frame.pinned;
    this.statements = statementsOf(sql, runs, dialect.engine);
    this.info = this.statements.length === 1 ? infoOf(this.statements[0] as Statement, dialect) : undefined;
  }

  waitFor(holder: EmulatedTransaction): void {
    // Having waited changes only the outcome of a statement that would not wait for a lock.
    if (!this.info || this.info.avoidsLocks || this.info.advisoryLocks.length > 0)
      (this.waitedFor ??= new Set()).add(holder);
  }

  needsTurn(): boolean {
    const { pinned } = this.session.frame;
    const type = this.info?.control?.type;
    if (pinned.lost || (this.info && this.session.transaction?.state === 'aborted')) return false;
    return type === undefined || type === 'savepoint' || (type === 'begin' && pinned.dialect.singleWriter);
  }

  isHarmless(): boolean {
    const { info, session } = this;
    if (info?.changes !== 'nothing' || info.locksRows || info.control || session.control.hasState) return false;
    if (session.waitsForPool(session.frame.pinned.stack.holder)) return false;
    const tables = info.statement.tables.map(bareName);
    return session.frame.pinned.stack
      .ownersBesides(undefined)
      .every(
        ({ footprint }) => footprint.routines.size === 0 && !footprint.written.some((table) => tables.includes(table)),
      );
  }

  abstract start(): void;
  abstract refuse(difference: Difference): void;
}

/** One call on a proxy, from its arrival to its answer. */
export class CallJob extends StatementJob implements Submission {
  heldBackBy?: EmulatedTransaction;
  readonly #done: Resume;

  constructor(
    session: Session,
    caller: Caller,
    readonly call: Call,
    readonly origin: Origin,
    readonly begunBy: TransactionOrigin | undefined,
    done: Resume,
  ) {
    super(session, caller, call.sql, call.runs);
    this.#done = done;
  }

  start(): void {
    runWork(this.#work(), (error, result) => {
      this.session.frame.pinned.queue.finish();
      this.#done(error, result);
    });
  }

  noteHeldBack(holder: EmulatedTransaction): void {
    const { info, session } = this;
    if (info?.changes !== 'nothing' || info.locksRows || session.control.hasState || session.waitsForPool(holder))
      return;
    // A read with a condition most likely wants other rows, and a report on it would be a false alarm.
    if (hasKeywords(info.statement.tokens, 'where')) return;
    const { written } = holder.footprint;
    if (info.statement.tables.some((table) => written.includes(bareName(table)))) this.heldBackBy = holder;
  }

  /** For a caller that cannot wait. Its driver is synchronous, so the connection is free even if it is not its turn. */
  runOutOfTurn(): void {
    runWork(this.#work(), this.#done);
  }

  refuse(difference: Difference): void {
    // There is nothing left to roll back, and failing would hide why the application wants to.
    if (this.info?.control?.type.startsWith('rollback')) return this.#done(null, this.call.acknowledge('ROLLBACK'));
    const { scope } = this.session.frame;
    this.#done(scope.state === 'closed' ? refuseAloud(difference, this.origin) : scope.fail(difference, this.origin));
  }

  /** Why the call cannot run at all. */
  get obstacle(): Difference | undefined {
    const { scope, pinned, hasLeft } = this.session.frame;
    if (scope.state === 'closed') return lateQuery(scope);
    return pinned.lost ?? (hasLeft ? CONNECTION_GIVEN_BACK : undefined);
  }

  *#work(): Work<unknown> {
    const { session } = this;
    const { pinned } = session.frame;
    if (pinned.lost) throw session.frame.scope.fail(pinned.lost, this.origin);
    try {
      return yield* session.run(this);
    } catch (error) {
      throw error instanceof TransactionLost ? yield* loseTransaction(session.frame, error, this.origin) : error;
    } finally {
      session.transaction?.noteStatement();
      if (pinned.isCancelling) yield* pinned.awaitCancel();
    }
  }
}
