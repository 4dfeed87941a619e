import type { Difference } from '../dialects/common/statement-info';
import type { Owner } from './owner';
import type { Writes } from './writes';
import type { Wait } from './wait';

export const OPEN_TRANSACTION: Difference = {
  code: 'KNEX_SANDBOX_OPEN_TRANSACTION',
  what: 'A transaction was still open when the test ended. In production it would keep its connection and its locks.',
  remedy: 'Commit or roll it back on every path, and await it before the test ends.',
};

const FORGOT_TRX =
  'If the statement belongs to that transaction, pass it the trx. Otherwise run this test under withRestore().';

export const LOST_WRITE: Difference = {
  code: 'KNEX_SANDBOX_LOST_WRITE',
  what: 'This write was undone by the rollback of a transaction that it was not part of, and could not be put back exactly. With real commits it would have stayed.',
  remedy:
    'If it belongs to that transaction, pass it the trx. If it should outlive it, run this test under withRestore().',
};

export const PERHAPS_LOST_WRITE: Difference = {
  ...LOST_WRITE,
  what: 'We cannot tell all that this statement wrote, and the rollback of a transaction that it was not part of may have undone some of it.',
};

export function reportLost(scope: Owner, lost: readonly Writes[]): void {
  for (const { by, origin, footprint } of lost) {
    if (footprint.changes === 'maybe') scope.warn(PERHAPS_LOST_WRITE, origin);
    else if (footprint.changes !== 'data') continue;
    // It misses nothing if it goes on to roll back too.
    else if (by && by.state !== 'committed') by.lostWrite ??= origin;
    else scope.fail(LOST_WRITE, origin);
  }
}

export function uncommittedRead(table: string): Difference {
  return {
    code: 'KNEX_SANDBOX_UNCOMMITTED_READ',
    what: `This statement sees the changes to ${table} of a transaction that has not committed. With real commits it would not.`,
    remedy: FORGOT_TRX,
  };
}

export const HELD_BACK: Difference = {
  code: 'KNEX_SANDBOX_UNCOMMITTED_READ',
  what: 'This statement had to wait for a transaction, and sees its changes. With real commits it may have run before they were committed.',
  remedy: 'Await that transaction first, or run this test under withRestore().',
};

export function rowLock(table: string): Difference {
  return {
    code: 'KNEX_SANDBOX_ROW_LOCK',
    what: `Another transaction may have locked these rows of ${table}. With real commits this statement would wait, skip them or fail; here it went ahead.`,
    remedy: FORGOT_TRX,
  };
}

export function staleSnapshot(table: string): Difference {
  return {
    code: 'KNEX_SANDBOX_ISOLATION_LEVEL',
    what: `This transaction sees changes to ${table} that others have committed since it began. At its isolation level it would not.`,
  };
}

export const ADVISORY_LOCK: Difference = {
  code: 'KNEX_SANDBOX_ADVISORY_LOCK',
  what: 'Another connection would hold this lock. On one connection it is always granted.',
};

export const POOL_EXHAUSTED: Difference = {
  code: 'KNEX_SANDBOX_POOL_EXHAUSTED',
  what: "An open transaction has the pool's only connection. This statement was run, but in production it would wait for that transaction, which seems to be waiting for it.",
  remedy: 'Pass the trx to the statement.',
};

export function stillWaiting({ difference, transaction }: Wait): Difference {
  const begun = transaction.origin.site?.location ?? 'an unknown line';
  return {
    code: (difference as Difference).code,
    what: `When the test ended, this statement was still waiting for the transaction begun at ${begun}. If that transaction awaits it, they would hang in production too.`,
    remedy: FORGOT_TRX,
  };
}

export const UNDONE_BY_INNER_SCOPE: Difference = {
  code: 'KNEX_SANDBOX_LOST_WRITE',
  what: 'This write of an enclosing scope ran while a scope inside it was open, and was undone when that one ended.',
  remedy: 'Await this work before the inner withRollback() begins, or start it after that has ended.',
};

export const OUTSIDE_CONNECTION: Difference = {
  code: 'KNEX_SANDBOX_OUTSIDE_CONNECTION',
  what: 'This write uses a transaction or connection that was acquired before the scope began, so the scope cannot undo it.',
  remedy: 'Acquire it inside the scope. If it is meant to commit, send the statement in withoutScope().',
};

export const CONNECTION_GIVEN_BACK: Difference = {
  code: 'KNEX_SANDBOX_LATE_QUERY',
  what: 'This statement uses a connection that has been released, or whose database is gone. It was not sent.',
  remedy: 'Release a connection only after its last statement.',
};

export function lateQuery(scope: Owner): Difference & { endedScope: Owner } {
  return {
    endedScope: scope,
    code: 'KNEX_SANDBOX_LATE_QUERY',
    what: `This statement came from ${scope.description}, which has ended. It was not sent.`,
    remedy:
      "Await that work before the test ends. For a worker that outlives the test that started it, pass { lateQueries: 'join' }.",
  };
}

export function noClearOwner(scopes: readonly Owner[]): Difference {
  return {
    code: 'KNEX_SANDBOX_AMBIGUOUS_SCOPE',
    what: `This statement could belong to any of ${scopes.length} concurrent scopes, such as ${scopes[0]?.description}. It was not sent.`,
    remedy:
      'Start the work inside its withRollback() callback. For a server, add scopeMiddleware() and send scope.token in the x-knex-sandbox header.',
  };
}
