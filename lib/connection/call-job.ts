import { TransactionLost } from '../dialects/common/dialect';
import { infoOf } from '../dialects/dialect-of';
import type { Call } from '../dialects/common/driver';
import type { Difference, StatementInfo } from '../dialects/common/statement-info';
import { type Resume, runWork, type Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import { readSql, type Statement } from '../sql/read-sql';
import type { Engine } from '../sql/syntax';
import type { Caller } from './owner';
import { CONNECTION_GIVEN_BACK, HELD_BACK, lateQuery, POOL_EXHAUSTED, stillWaiting } from './differences';
import type { EmulatedTransaction } from './emulated-transaction';
import type { TransactionOrigin } from './transaction-origin';
import { loseTransaction } from './leave-frame';
import { refuseAloud } from './reports';
import type { Session } from './session';
import { runCall, type Submission } from './statement-runner';
import { longestWaitOn, startedBy, turnAmong, Wait } from './wait';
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
  /** Its latest wait for a lock, or for its pool's only connection. */
  wait: Wait | undefined;
  /** Its wait for a turn: the first that reached the idle limit, or else the latest. */
  #turn: Wait | undefined;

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

  currentWait(): Wait | undefined {
    const { session, caller, info, wait } = this;
    const { pinned } = session.frame;
    if (wait && !wait.isOver) return wait;
    const others = pinned.transactionsBesides(session);
    if (others.length === 0 || pinned.lost || wait?.hasExpired || session.transaction?.savepoints[0]) return undefined;
    const { singleWriter } = pinned.dialect;
    const control = info?.control?.type;
    if (control !== undefined && control !== 'savepoint' && !(control === 'begin' && singleWriter)) return undefined;
    if (session.transaction?.state === 'aborted') return undefined;

    const holder = others.find((other) => session.waitsForPool(other));
    if (holder) {
      const timeoutMs = startedBy(holder, caller) ? undefined : longestWaitOn(session.pool);
      this.wait = new Wait(holder, POOL_EXHAUSTED, timeoutMs);
      return this.wait.isOver ? undefined : this.wait;
    }
    // Waiting would hide the very contention that such a statement asks about.
    const asksAboutLocks = info?.avoidsLocks || info?.advisoryLocks.some(({ action }) => action === 'try');
    const startsTransaction = !info || session.transaction || !session.control.autocommit;
    return (startsTransaction || singleWriter) && !asksAboutLocks ? this.#waitForTurn(others) : undefined;
  }

  /** Once one transaction ahead has reached the idle limit, the job waits for the others only while its pool is full. */
  #waitForTurn(others: readonly EmulatedTransaction[]): Wait | undefined {
    const { pool, frame } = this.session;
    const turn = turnAmong(others, this.caller);
    // An engine with one writer cannot run transactions side by side, so there the job waits for each.
    if (frame.pinned.dialect.singleWriter) return turn;
    if (this.#turn?.hasExpired) return others.length < (pool.max ?? Infinity) ? undefined : turn;
    this.#turn = turn;
    return turn;
  }

  abstract start(): void;
  abstract refuse(difference: Difference): void;
}

/** One call on a proxy, from its arrival to its answer. */
export class CallJob extends StatementJob implements Submission {
  /** knex's `timeout()`, which also ends a wait for a lock. */
  timeoutMs: number | undefined;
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

  get mayWait(): boolean {
    return !this.call.synchronous && !this.session.frame.pinned.driver.synchronous && !this.#hasGivenUp;
  }

  get #hasGivenUp(): boolean {
    return this.wait !== undefined && this.wait.isCertain && this.wait.hasExpired;
  }

  start(): void {
    const { queue } = this.session.frame.pinned;
    runWork(this.#work(), (error, result) => {
      if (result instanceof Wait) return this.#postpone(result);
      queue.finish();
      this.#done(error, result);
    });
  }

  #postpone(wait: Wait): void {
    const { queue } = this.session.frame.pinned;
    const { obstacle } = this;
    this.wait = wait;
    if (!obstacle) return queue.postpone(this);
    // Its scope has ended meanwhile. If it stayed, it would run after the rollback, and commit.
    this.refuse(obstacle);
    queue.finish();
  }

  /** For a caller that cannot wait. Its driver is synchronous, so the connection is free even if it is not its turn. */
  runOutOfTurn(): void {
    runWork(this.#work(), this.#done);
  }

  refuse(difference: Difference): void {
    // There is nothing left to roll back, and failing would hide why the application wants to.
    if (this.info?.control?.type.startsWith('rollback')) return this.#done(null, this.call.acknowledge('ROLLBACK'));
    const { scope } = this.session.frame;
    if (this.wait?.difference && !this.wait.isOver) return this.#done(scope.fail(stillWaiting(this.wait), this.origin));
    this.#done(scope.state === 'closed' ? refuseAloud(difference, this.origin) : scope.fail(difference, this.origin));
  }

  /** Its caller has timed out, and no longer listens. */
  abandon(): void {
    this.#done(new Error('The connection was closed'));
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
    if (this.wait?.mayHaveChangedResult) session.warn(HELD_BACK, this.origin);
    try {
      return yield* runCall(this);
    } catch (error) {
      throw error instanceof TransactionLost ? yield* loseTransaction(session.frame, error, this.origin) : error;
    } finally {
      if (pinned.isCancelling) yield* pinned.awaitCancel();
    }
  }
}
