import type { Difference } from '../dialects/common/statement-info';
import type { Owner } from './owner';

export const OPEN_TRANSACTION: Difference = {
  code: 'KNEX_SANDBOX_OPEN_TRANSACTION',
  what: 'A transaction was still open when the test ended. In production it would keep its connection and its locks.',
  remedy: 'Commit or roll it back on every path, and await it before the test ends.',
};

export const LOST_WRITE: Difference = {
  code: 'KNEX_SANDBOX_LOST_WRITE',
  what: 'This write was undone by the rollback of a transaction that it was not part of. With real commits it would have stayed.',
  remedy:
    'If it belongs to that transaction, pass it the trx. If it should outlive it, run this test under withRestore().',
};

export const PERHAPS_LOST_WRITE: Difference = {
  ...LOST_WRITE,
  what: 'If this statement wrote anything, the rollback of a transaction that it was not part of has undone that.',
};

export const DELAYED_READ: Difference = {
  code: 'KNEX_SANDBOX_UNCOMMITTED_READ',
  what: 'This read had to wait for a slow transaction, and sees its changes. With real commits it would have run before they were committed.',
  remedy: 'Await that transaction first, or run this test under withRestore().',
};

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
