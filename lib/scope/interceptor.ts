import type { ConnectionInterceptor } from '../intercept/interceptor';
import type { KnexConnection, KnexPool } from '../intercept/knex-internals';
import { noteClient } from '../intercept/live-clients';
import type { StatementRequest } from '../intercept/statement-request';
import { identifyIfTarget, join } from './join';
import { acquireOutside, releaseOutside, sendOutside, writesData } from './outside-connections';
import { checkoutOf } from '../connection/connection-proxy';
import { currentContext } from './context';
import { transactWithOrigin } from './transaction-origins';
import { noteStatement } from './lock-waits';
import { testRun } from './test-run';
import {
  acquireInBriefScope,
  checkBriefWrite,
  endIfBrief,
  isBrief,
  needsBriefScope,
  watchesUnscopedWork,
} from './unscoped-work';
import { endedEarly, innermost, ownersOf, rootScopes, scopeOf } from './ownership';
import { pinnedConnections } from '../connection/pinned-connection';
import type { ScopeNode } from './scope-node';

export const scopeInterceptor: ConnectionInterceptor = {
  acquire(client, builder) {
    const context = currentContext();
    const pool = client.pool as KnexPool;
    noteClient(client);
    if (context.outside) return rootScopes.size > 0 ? acquireOutside(client, pool, builder) : undefined;
    const joined = context.scope || rootScopes.size > 0 ? join(client, pool, builder) : undefined;
    if (joined) return joined;
    // A connection that the application holds itself may be kept for good. Its writes are checked one by one.
    if (!(builder ?? context.opening) || !needsBriefScope(context, client)) return undefined;
    return acquireInBriefScope(context, () => join(client, pool, builder));
  },

  release(connection) {
    const checkout = checkoutOf(connection);
    if (!checkout) return releaseOutside(connection);
    checkout.release();
    endIfBrief(checkout.scope);
    return true;
  },

  beforeDestroy(client) {
    const { pool } = client;
    if (!pool || rootScopes.size === 0) return undefined;
    return Promise.resolve(identifyIfTarget(client, pool)).then(() =>
      [...pinnedConnections].some((pinned) => pinned.pool === pool),
    );
  },

  transact(container, open) {
    return (rootScopes.size > 0 || testRun.guard) && typeof container === 'function'
      ? transactWithOrigin(container, open)
      : open(container);
  },

  whenAdmitted(connection, sql, send) {
    return checkoutOf(connection)?.whenAdmitted(sql, send) ?? send();
  },
};

export function concernsScopes(connection: KnexConnection): boolean {
  return rootScopes.size > 0 || checkoutOf(connection) !== undefined || watchesUnscopedWork();
}

/** Whether a builder made now is likely to end up in a report. A plain query is if it is late, or beside another's transaction. */
export function mayBeReported(isPlainQuery: boolean, inTransaction: boolean): boolean {
  const context = currentContext();
  const { scope, inside } = context;
  if (!scope && rootScopes.size === 0) return endedEarly.size > 0 || testRun.fateOf(context) !== 'commit';
  // It may wait for a scope's lock.
  if (context.outside) return context.recordings !== undefined;
  if (!isPlainQuery || (scope ? scope.state !== 'open' : rootScopes.size > 1)) return true;
  const own = inTransaction ? 1 : 0;
  for (const { transactions } of pinnedConnections) if (transactions.size > own) return true;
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
  if (!checkout) return sendOutside(request);
  noteStatement();
  const isLost = isBrief(checkout.scope) && writesData(request);
  const refusal = isLost
    ? checkBriefWrite(currentContext(), () => ({ sql: request.sql, site: request.site }))
    : undefined;
  return refusal ? request.refuse(refusal) : checkout.send(request);
}
