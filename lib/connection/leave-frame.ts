import type { TransactionLost } from '../dialects/common/dialect';
import type { Difference } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import { messageOf } from '../support/errors';
import type { Origin } from '../intercept/builder-origin';
import { advanceSchemaGeneration } from '../intercept/schema-generation';
import { realTimeout } from '../support/real-time';
import { lateQuery, OPEN_TRANSACTION, UNDONE_BY_INNER_SCOPE } from './differences';
import type { PinnedConnection } from './pinned-connection';
import type { ScopeFrame } from './scope-frame';

const STUCK_AFTER_MS = 3000;

/** Undoes a scope's work on one connection. Never rejects: what goes wrong fails the scope. */
export async function leaveFrame(frame: ScopeFrame): Promise<void> {
  if (frame.hasLeft) return;
  const { pinned, scope } = frame;
  for (const job of pinned.queue.withdraw(({ session }) => session?.frame === frame)) job.refuse(lateQuery(scope));
  const wasBusy = pinned.queue.running?.session?.frame === frame;
  if (wasBusy) pinned.interrupt();
  try {
    const undone = pinned.exclusively(() => undo(frame));
    // SQLite cannot cancel, and its statements do end.
    if (wasBusy && pinned.client.canCancelQuery && !(await realTimeout(undone, STUCK_AFTER_MS))) {
      throw new Error('a statement that the test left running could not be stopped');
    }
    const leak = await undone;
    if (leak) scope.fail(leak);
    if (!frame.savepoint && pinned.frames[0] === frame) pinned.unpin();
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
    abandon(pinned, frame, lossOf(cause), cause);
  }
  frame.vacate();
  if (frame.changedSchema) advanceSchemaGeneration();
}

function* undo(frame: ScopeFrame): Work<Difference | undefined> {
  const { pinned, scope, savepoint } = frame;
  const savepoints = [];
  for (const transaction of pinned.transactions) {
    if (transaction.session.frame !== frame) continue;
    const isExcused =
      transaction.state === 'commitFailed' || (transaction.implicit === 'autocommit' && transaction.written.size === 0);
    if (!isExcused && !pinned.lost) scope.fail(OPEN_TRANSACTION, transaction.origin);
    savepoints.push(...transaction.savepoints);
    transaction.session.control.drop(transaction, 'rolledBack');
    if (savepoint && !pinned.lost) yield* pinned.outer.forget(transaction);
  }
  if (pinned.lost) return undefined;
  let leak: Difference | undefined;
  if (savepoint) {
    for (const each of savepoints) each.live = false;
    yield* pinned.stack.rollbackTo(savepoint);
    yield* pinned.stack.release([savepoint]);
    for (const [transaction, write] of frame.strayWrites ?? [])
      if (transaction?.state !== 'rolledBack') write.scope.fail(UNDONE_BY_INNER_SCOPE, write.origin);
  } else {
    leak = yield* pinned.outer.rollback();
  }
  yield* undoSession(frame);
  return leak;
}

function* undoSession({ undos }: ScopeFrame): Work<void> {
  for (const putBack of [...undos.values()].reverse()) yield* putBack();
  undos.clear();
}

/** Gives back a connection on which nothing has changed and nothing is going on. Its scopes pin another when they need one. */
export async function releaseIfIdle(pinned: PinnedConnection): Promise<boolean> {
  const isIdle =
    pinned.queue.isIdle &&
    pinned.transactions.size === 0 &&
    pinned.frames.every((frame) => !frame.isDirty && !frame.hasSettings && frame.lent === 0 && frame.undos.size === 0);
  if (!isIdle) return false;
  for (const frame of [...pinned.frames]) frame.vacate();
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
function abandon(pinned: PinnedConnection, culprit: ScopeFrame, loss: Difference, failure?: unknown): void {
  pinned.lost ??= loss;
  for (const frame of [...pinned.frames]) {
    if (frame === culprit || frame.isDirty) break;
    frame.vacate();
  }
  pinned.unpin(failure);
}

/** Runs while the failed statement still has the connection. Resolves to the error for the application. */
export function* loseTransaction(frame: ScopeFrame, lost: TransactionLost, origin: Origin): Work<unknown> {
  const { pinned } = frame;
  const loss = lossOf(lost.cause);
  const report = (pinned.frames.at(-1) ?? frame).scope.fail(loss, origin, lost.cause);
  let failure: unknown;
  try {
    // Closing the connection would do, but an SQLite database in memory would go with it.
    yield* pinned.outer.rollback();
    for (const each of [...pinned.frames].reverse()) yield* undoSession(each);
  } catch (error) {
    failure = error;
  }
  abandon(pinned, frame, loss, failure);
  return lost.cause ?? report;
}
