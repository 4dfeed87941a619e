import type { ConnectionInterceptor } from '../intercept/interceptor';
import type { KnexConnection, KnexPool } from '../intercept/knex-internals';
import type { StatementRequest } from '../intercept/statement-request';
import { identifyIfTarget, join } from './join';
import { acquireOutside, checkOutside, releaseOutside } from './outside-connections';
import { checkoutOf } from '../connection/connection-proxy';
import { currentContext } from './context';
import { transactWithOrigin } from './transaction-origins';
import { innermost, ownersOf, rootScopes, scopeOf } from './ownership';
import { pinnedConnections } from '../connection/pinned-connection';
import type { ScopeNode } from './scope-node';

export const scopeInterceptor: ConnectionInterceptor = {
  acquire(client, builder) {
    const { scope, outside } = currentContext();
    if (!scope && rootScopes.size === 0) return undefined;
    return (outside ? acquireOutside : join)(client, client.pool as KnexPool, builder);
  },

  release(connection) {
    const checkout = checkoutOf(connection);
    checkout?.release();
    return checkout !== undefined || releaseOutside(connection);
  },

  beforeDestroy(client) {
    const { pool } = client;
    if (!pool || rootScopes.size === 0) return undefined;
    return Promise.resolve(identifyIfTarget(client, pool)).then(() =>
      [...pinnedConnections].some((pinned) => pinned.pool === pool),
    );
  },

  transact(container, open) {
    return rootScopes.size > 0 && typeof container === 'function'
      ? transactWithOrigin(container, open)
      : open(container);
  },

  whenAdmitted(connection, sql, send) {
    return checkoutOf(connection)?.whenAdmitted(sql, send) ?? send();
  },
};

export function concernsScopes(connection: KnexConnection): boolean {
  return rootScopes.size > 0 || checkoutOf(connection) !== undefined;
}

/** Whether a builder made now is likely to end up in a report. A plain query is if it is late, or beside another's transaction. */
export function mayBeReported(isPlainQuery: boolean, inTransaction: boolean): boolean {
  const { scope, inside } = currentContext();
  if (!scope && rootScopes.size === 0) return false;
  if (!isPlainQuery || (scope ? scope.state !== 'open' : rootScopes.size > 1)) return true;
  const own = inTransaction ? 1 : 0;
  for (const { transactions } of pinnedConnections) {
    if (transactions.size > own) return true;
    for (const { changedByOthers } of transactions) if (changedByOthers.size > 0) return true;
  }
  return inside.length > own;
}

/** Whether a scope records what is sent from here. */
export function isRecorded(): boolean {
  return rootScopes.size > 0 && ownersOf(currentContext()).some((scope) => scope.isRecorded);
}

/** The scope that a statement runs in. */
export function scopeOfStatement({ connection, client }: StatementRequest): ScopeNode | undefined {
  const lender = checkoutOf(connection)?.scope as ScopeNode | undefined;
  if (!lender) return scopeOf(currentContext(), ({ targets }) => targets.include(client));
  const [only, another] = lender.children.size > 0 ? innermost([lender]) : [];
  return only && !another ? only : lender;
}

export function sendStatement(request: StatementRequest): Promise<unknown> {
  const checkout = checkoutOf(request.connection);
  if (checkout) return checkout.send(request);
  const refusal = rootScopes.size > 0 ? checkOutside(request) : undefined;
  return refusal ? request.refuse(refusal) : request.send();
}
