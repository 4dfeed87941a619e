import { type PinnedConnection, pinnedConnections } from '../connection/pinned-connection';
import { warnOnce } from '../connection/reports';
import type { Driver } from '../dialects/common/driver';
import { findDriverName } from '../dialects/common/engine';
import type { LockInspector, LockWait } from '../dialects/common/lock-waits';
import type { Difference } from '../dialects/common/statement-info';
import { promised } from '../dialects/common/work';
import { dialectOf, driverOf } from '../dialects/dialect-of';
import { mysqlLocks } from '../dialects/mysql/lock-waits';
import { postgresLocks } from '../dialects/postgres/lock-waits';
import type { Origin } from '../intercept/builder-origin';
import { connectionSource } from '../intercept/connection-source';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import { knownIdentity } from './database-identity';
import type { ScopeNode } from './scope-node';

/** A statement of this process that runs in no scope. */
export interface OutsideStatement {
  readonly connection: KnexConnection;
  /** How a report refers to its connection. */
  readonly sender: string;
  readonly origin: Origin;
}

/** A scope's first statement, which has no connection yet. */
export interface TurnWait {
  readonly scope: ScopeNode;
  readonly client: KnexClient;
  readonly pool: KnexPool;
  origin(): Origin;
}

interface Inspection {
  locks: LockInspector;
  driver: Driver;
  /** The scopes' connections to the database. */
  pinned: PinnedConnection[];
  stalled: readonly PinnedConnection[];
  outside: readonly OutsideStatement[];
}

const CODE = 'KNEX_SANDBOX_LOCK_WAIT';
const INSPECTORS: Partial<Record<string, LockInspector>> = { postgres: postgresLocks, mysql: mysqlLocks };

const scopeOn = (pinned: PinnedConnection | undefined): ScopeNode | undefined =>
  pinned?.frames.at(-1)?.scope as ScopeNode | undefined;

function scopeWaits(waiter: ScopeNode, holder: ScopeNode | undefined, id: string | undefined): Difference {
  const other = id === undefined ? 'another connection' : `connection ${id}, which is in no scope of this process`;
  return {
    code: CODE,
    what: `This statement of ${waiter.description} waits for a lock that is held by ${holder?.description ?? other}.`,
    remedy: holder
      ? 'A scope keeps its locks until it ends. Give concurrent tests rows of their own, or run them one after another.'
      : 'End the transaction that holds the lock before the test needs it. If it is that of another test process, give each process a database of its own.',
  };
}

function waitsForScope(sender: string, holder: ScopeNode, isCertain: boolean): Difference {
  return {
    code: CODE,
    what: `This statement, on ${sender}, waits for a lock that is ${isCertain ? '' : 'probably '}held by ${holder.description}. A scope keeps its locks until it ends, even those of a read or of a transaction that has committed.`,
    remedy:
      "If the test waits for it, send it before the scope uses those tables, let its connection join with { otherConnections: 'join' }, or run this test under withRestore().",
  };
}

/** It is said at once, even under `strict`: the scope's end may be a long way off. */
function tell(scope: ScopeNode, difference: Difference, origin: Origin): void {
  warnOnce(difference, origin);
  if (scope.options.strict) scope.fail(difference, origin);
}

async function reportWait({ waiter, holder, sql }: LockWait, inspection: Inspection): Promise<void> {
  const { locks, driver, pinned, stalled, outside } = inspection;
  const withId = (id: string | undefined): PinnedConnection | undefined =>
    pinned.find(({ real }) => locks.idOf(real) === id);
  const waiting = withId(waiter);
  if (waiting) {
    const scope = scopeOn(waiting);
    const { origin } = (waiting.queue.running ?? {}) as { origin?: Origin };
    // The line that awaits a statement is known only when that has been answered.
    const site = origin?.site?.location ? origin.site : undefined;
    if (scope && stalled.includes(waiting))
      tell(scope, scopeWaits(scope, scopeOn(withId(holder)), holder), { sql: origin?.sql ?? sql, site });
    return;
  }
  const scope = scopeOn(holder === undefined ? pinned[0] : withId(holder));
  if (!scope) return;
  const own = outside.find(({ connection }) => locks.idOf(connection) === waiter);
  const difference = waitsForScope(own?.sender ?? `connection ${waiter}`, scope, holder !== undefined);
  tell(scope, difference, own?.origin ?? { sql, site: undefined });
  // The test has failed, and need not wait for its runner's timeout.
  if (own && scope.options.strict) await promised(locks.cancel(driver, waiter));
}

/** Asks the scopes' servers who waits for whom, and reports the waits that a scope is part of. Never rejects. */
export async function inspectLocks(
  stalled: readonly PinnedConnection[],
  outside: readonly OutsideStatement[],
): Promise<void> {
  const byDatabase = new Map([...pinnedConnections].map((each) => [each.identity.database, each]));
  for (const [database, { client, pool, dialect }] of byDatabase) {
    const locks = INSPECTORS[dialect.engine];
    if (!locks || dialect.singleWriter) continue;
    try {
      const held = await connectionSource(client, pool).open();
      try {
        const driver = driverOf(client, held.connection as KnexConnection);
        const waits = await promised(locks.waits(driver));
        const pinned = [...pinnedConnections].filter(({ identity }) => identity.database === database);
        for (const wait of waits) await reportWait(wait, { locks, driver, pinned, stalled, outside });
      } finally {
        await held.release();
      }
    } catch {
      // A server with no connection to spare gives no hint, which must not fail a test.
    }
  }
}

/** Says who has the connection that a scope needs, if that is why it waits. Taking turns is no difference, so nothing fails. */
export function reportTurnWait(wait: TurnWait): boolean {
  const { scope, client, pool } = wait;
  const onDatabase = [...pinnedConnections].filter(
    ({ identity }) => identity.database === knownIdentity(pool)?.database,
  );
  if (onDatabase.some(({ queue }) => queue.running)) return false;
  if (scope.state !== 'open' || scope.restorer || !findDriverName(client)) return false;
  const { lineage } = scope;
  const { singleWriter } = dialectOf(client);
  const isPoolFull = onDatabase.filter((pinned) => pinned.pool === pool).length >= (pool.max ?? Infinity);
  const rival = onDatabase
    .filter(
      ({ frames }) => singleWriter || isPoolFull || frames.some((frame) => lineage.includes(frame.scope as ScopeNode)),
    )
    .map(scopeOn)
    .find((other) => other && !lineage.includes(other));
  if (!rival && !(singleWriter && onDatabase.length === 0)) return false;
  const holder = rival ? `${rival.description}, which keeps it until it ends` : 'work outside every scope';
  const what = `This statement of ${scope.description} waits for a connection that is held by ${holder}.`;
  const remedy = 'Make sure that neither waits for the other, and that no earlier scope or transaction was left open.';
  warnOnce({ code: CODE, what, remedy }, wait.origin());
  return true;
}
