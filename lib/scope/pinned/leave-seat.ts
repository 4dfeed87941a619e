import type { TransactionLost } from '../../dialects/dialect';
import type { Difference } from '../../dialects/plan';
import type { Work } from '../../dialects/work';
import { messageOf } from '../../errors';
import type { Origin } from '../../intercept/builder-origin';
import { advanceSchemaGeneration } from '../../intercept/schema-generation';
import { realTimeout } from '../../real-time';
import { lateQuery, OPEN_TRANSACTION, UNDONE_BY_INNER_SCOPE } from '../differences';
import type { PinnedConnection } from './pinned-connection';
import type { Seat } from './seat';

const STUCK_AFTER_MS = 3000;

/** Undoes a scope's work on one connection. Never rejects: what goes wrong fails the scope. */
export async function leaveSeat(seat: Seat): Promise<void> {
  if (seat.hasLeft) return;
  const { pinned, scope } = seat;
  for (const job of pinned.turns.withdraw(({ connection }) => connection?.seat === seat)) job.refuse(lateQuery(scope));
  const wasBusy = pinned.turns.running?.connection?.seat === seat;
  if (wasBusy) pinned.interrupt();
  try {
    const undone = pinned.exclusively(() => undo(seat));
    // SQLite cannot cancel, and its statements do end.
    if (wasBusy && pinned.client.canCancelQuery && !(await realTimeout(undone, STUCK_AFTER_MS))) {
      throw new Error('a statement that the test left running could not be stopped');
    }
    const leak = await undone;
    if (leak) scope.fail(leak);
    if (!seat.mark && pinned.seats[0] === seat) pinned.unpin();
  } catch (cause) {
    const what = `The rollback failed, so the connection was closed, which ends its transaction too: ${messageOf(cause)}.`;
    scope.fail(
      {
        code: 'KNEX_SANDBOX_ROLLBACK_FAILED',
        what,
        remedy: 'Look for what ended the connection: the test, the server or the network.',
      },
      undefined,
      cause,
    );
    abandon(pinned, seat, lossOf(cause), cause);
  }
  seat.vacate();
  if (seat.changedSchema) advanceSchemaGeneration();
}

function* undo(seat: Seat): Work<Difference | undefined> {
  const { pinned, scope, mark } = seat;
  const marks = [];
  for (const transaction of pinned.transactions) {
    if (transaction.connection.seat !== seat) continue;
    const isExcused =
      transaction.state === 'commitFailed' ||
      (transaction.implicit === 'autocommit' && transaction.footprint.written.length === 0);
    if (!isExcused && !pinned.lost) scope.fail(OPEN_TRANSACTION, transaction.origin);
    marks.push(...transaction.marks);
    transaction.connection.control.drop(transaction, 'rolledBack');
    if (mark && !pinned.lost) yield* pinned.outer.forget(transaction);
  }
  if (pinned.lost) return undefined;
  let leak: Difference | undefined;
  if (mark) {
    for (const each of marks) each.live = false;
    yield* pinned.stack.rollbackTo(mark);
    yield* pinned.stack.release([mark]);
    for (const [transaction, write] of seat.strayWrites ?? [])
      if (transaction?.state !== 'rolledBack') write.scope.fail(UNDONE_BY_INNER_SCOPE, write.origin);
  } else {
    leak = yield* pinned.outer.rollback();
  }
  yield* undoSession(seat);
  return leak;
}

function* undoSession({ undos }: Seat): Work<void> {
  for (const putBack of [...undos.values()].reverse()) yield* putBack();
  undos.clear();
}

/** Gives back a connection on which nothing has changed and nothing is going on. Its scopes pin another when they need one. */
export async function releaseIfIdle(pinned: PinnedConnection): Promise<boolean> {
  const isIdle =
    pinned.turns.isIdle &&
    pinned.transactions.size === 0 &&
    pinned.seats.every((seat) => !seat.isDirty && seat.lent === 0 && seat.undos.size === 0);
  if (!isIdle) return false;
  for (const seat of [...pinned.seats]) seat.vacate();
  await pinned
    .exclusively(() => pinned.outer.rollback())
    .then(
      () => pinned.unpin(),
      (error: unknown) => pinned.unpin(error),
    );
  return true;
}

function lossOf(cause: unknown): Difference {
  return {
    code: 'KNEX_SANDBOX_TRANSACTION_LOST',
    what: `The engine ended the scope's transaction, and with it all that the scope and those around it had written: ${cause === undefined ? 'a statement ended it' : messageOf(cause)}. No later statement of theirs runs.`,
  };
}

/** Keeps every later statement off the connection. Enclosing scopes that had written nothing start afresh. */
function abandon(pinned: PinnedConnection, culprit: Seat, loss: Difference, failure?: unknown): void {
  pinned.lost ??= loss;
  for (const seat of [...pinned.seats]) {
    if (seat === culprit || seat.isDirty) break;
    seat.vacate();
  }
  pinned.unpin(failure);
}

/** Runs while the failed statement still has the connection. Resolves to the error for the application. */
export function* loseTransaction(seat: Seat, lost: TransactionLost, origin: Origin): Work<unknown> {
  const { pinned } = seat;
  const loss = lossOf(lost.cause);
  const report = (pinned.seats.at(-1) ?? seat).scope.fail(loss, origin, lost.cause);
  let failure: unknown;
  try {
    // Closing the connection would do, but an SQLite database in memory would go with it.
    yield* pinned.outer.rollback();
    for (const each of [...pinned.seats].reverse()) yield* undoSession(each);
  } catch (error) {
    failure = error;
  }
  abandon(pinned, seat, loss, failure);
  return lost.cause ?? report;
}
