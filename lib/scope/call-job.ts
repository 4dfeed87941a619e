import { TransactionLost } from '../dialects/dialect';
import { planOf } from '../dialects/dialect-of';
import type { Call } from '../dialects/driver';
import type { Difference, Plan } from '../dialects/plan';
import { bareName } from '../dialects/quote';
import { type Resume, runWork, type Work } from '../dialects/work';
import type { Origin } from '../intercept/builder-origin';
import { readSql, type Statement } from '../sql/read-sql';
import type { Engine } from '../sql/syntax';
import type { Context } from './context';
import { lateQuery } from './differences';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Flow } from './flow';
import { loseTransaction } from './leave-seat';
import { reportOf, warnOnce } from './reports';
import type { Job } from './turns';
import type { Submission, VirtualConnection } from './virtual-connection';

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
  waitedFor?: Set<EmulatedTransaction>;
  waitingSince?: number;

  constructor(
    readonly connection: VirtualConnection,
    readonly context: Context,
    sql: string,
    runs: Call['runs'],
  ) {
    this.statements = statementsOf(sql, runs, connection.seat.pinned.dialect.engine);
  }

  /** `undefined` for several statements. */
  get plan(): Plan | undefined {
    const [first, second] = this.statements;
    return first && !second ? planOf(first, this.connection.seat.pinned.dialect) : undefined;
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
    const tables = plan.statement.tables.map(bareName);
    return [...connection.seat.pinned.transactions].every(
      ({ footprint }) => footprint.routines.size === 0 && !footprint.written.some((table) => tables.includes(table)),
    );
  }

  abstract start(): void;
  abstract refuse(difference: Difference): void;
}

/** One call on a stand-in, from its arrival to its answer. */
export class CallJob extends StatementJob implements Submission {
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

  /** For a caller that cannot wait. Its driver is synchronous, so the connection is free even if it is not its turn. */
  runOutOfTurn(): void {
    runWork(this.#work(), this.#done);
  }

  refuse(difference: Difference): void {
    // There is nothing left to roll back, and failing would hide why the application wants to.
    if (this.plan?.control?.type.startsWith('rollback')) return this.#done(null, this.call.acknowledge('ROLLBACK'));
    const { scope } = this.connection.seat;
    if (scope.state !== 'closed') return this.#done(scope.fail(difference, this.origin));
    warnOnce(difference, this.origin);
    this.#done(reportOf(difference, this.origin));
  }

  /** Why the call cannot run at all. */
  get obstacle(): Difference | undefined {
    const { scope, pinned } = this.connection.seat;
    return scope.state === 'closed' ? lateQuery(scope) : pinned.lost;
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
