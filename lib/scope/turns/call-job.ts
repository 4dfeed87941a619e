import { TransactionLost } from '../../dialects/dialect';
import { planOf } from '../../dialects/dialect-of';
import type { Call } from '../../dialects/driver';
import type { Difference, Plan } from '../../dialects/plan';
import { bareName } from '../../dialects/quote';
import { type Resume, runWork, type Work } from '../../dialects/work';
import type { Origin } from '../../intercept/builder-origin';
import { readSql, type Statement } from '../../sql/read-sql';
import type { Engine } from '../../sql/syntax';
import { hasKeywords } from '../../sql/tokens';
import type { Context } from '../context';
import { CONNECTION_GIVEN_BACK, lateQuery } from '../differences';
import type { Flow } from '../flow';
import { loseTransaction } from '../pinned/leave-seat';
import { refuseAloud } from '../reports';
import type { EmulatedTransaction } from '../transactions/emulated-transaction';
import type { Submission, VirtualConnection } from '../transactions/virtual-connection';
import type { Job } from './turns';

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
  readonly plan: Plan | undefined;
  waitedFor?: Set<EmulatedTransaction>;
  waitingSince?: number;

  constructor(
    readonly connection: VirtualConnection,
    readonly context: Context,
    sql: string,
    runs: Call['runs'],
  ) {
    const { dialect } = connection.seat.pinned;
    this.statements = statementsOf(sql, runs, dialect.engine);
    this.plan = this.statements.length === 1 ? planOf(this.statements[0] as Statement, dialect) : undefined;
  }

  waitFor(holder: EmulatedTransaction): void {
    // Having waited changes only the outcome of a statement that would not wait for a lock.
    if (!this.plan || this.plan.avoidsLocks || this.plan.advisoryLocks.length > 0)
      (this.waitedFor ??= new Set()).add(holder);
  }

  needsTurn(): boolean {
    const { pinned } = this.connection.seat;
    const type = this.plan?.control?.type;
    if (pinned.lost || (this.plan && this.connection.transaction?.state === 'aborted')) return false;
    return type === undefined || type === 'savepoint' || (type === 'begin' && pinned.dialect.singleWriter);
  }

  isHarmless(): boolean {
    const { plan, connection } = this;
    if (plan?.changes !== 'nothing' || plan.locksRows || plan.control || connection.control.hasState) return false;
    if (connection.waitsForPool(connection.seat.pinned.stack.holder)) return false;
    const tables = plan.statement.tables.map(bareName);
    return connection.seat.pinned.stack
      .ownersBesides(undefined)
      .every(
        ({ footprint }) => footprint.routines.size === 0 && !footprint.written.some((table) => tables.includes(table)),
      );
  }

  abstract start(): void;
  abstract refuse(difference: Difference): void;
}

/** One call on a stand-in, from its arrival to its answer. */
export class CallJob extends StatementJob implements Submission {
  heldBackBy?: EmulatedTransaction;
  readonly #done: Resume;

  constructor(
    connection: VirtualConnection,
    context: Context,
    readonly call: Call,
    readonly origin: Origin,
    readonly flow: Flow | undefined,
    done: Resume,
  ) {
    super(connection, context, call.sql, call.runs);
    this.#done = done;
  }

  start(): void {
    runWork(this.#work(), (error, result) => {
      this.connection.seat.pinned.turns.finish();
      this.#done(error, result);
    });
  }

  noteHeldBack(holder: EmulatedTransaction): void {
    const { plan, connection } = this;
    if (plan?.changes !== 'nothing' || plan.locksRows || connection.control.hasState || connection.waitsForPool(holder))
      return;
    // A read with a condition most likely wants other rows, and a report on it would be a false alarm.
    if (hasKeywords(plan.statement.tokens, 'where')) return;
    const { written } = holder.footprint;
    if (plan.statement.tables.some((table) => written.includes(bareName(table)))) this.heldBackBy = holder;
  }

  /** For a caller that cannot wait. Its driver is synchronous, so the connection is free even if it is not its turn. */
  runOutOfTurn(): void {
    runWork(this.#work(), this.#done);
  }

  refuse(difference: Difference): void {
    // There is nothing left to roll back, and failing would hide why the application wants to.
    if (this.plan?.control?.type.startsWith('rollback')) return this.#done(null, this.call.acknowledge('ROLLBACK'));
    const { scope } = this.connection.seat;
    this.#done(scope.state === 'closed' ? refuseAloud(difference, this.origin) : scope.fail(difference, this.origin));
  }

  /** Why the call cannot run at all. */
  get obstacle(): Difference | undefined {
    const { scope, pinned, hasLeft } = this.connection.seat;
    if (scope.state === 'closed') return lateQuery(scope);
    return pinned.lost ?? (hasLeft ? CONNECTION_GIVEN_BACK : undefined);
  }

  *#work(): Work<unknown> {
    const { connection } = this;
    const { pinned } = connection.seat;
    if (pinned.lost) throw connection.seat.scope.fail(pinned.lost, this.origin);
    try {
      return yield* connection.run(this);
    } catch (error) {
      throw error instanceof TransactionLost ? yield* loseTransaction(connection.seat, error, this.origin) : error;
    } finally {
      connection.transaction?.noteStatement();
      if (pinned.isCancelling) yield* pinned.awaitCancel();
    }
  }
}
