import { dialectOf, infoOf } from '../dialects/dialect-of';
import { findDriverName } from '../dialects/common/engine';
import type { Difference } from '../dialects/common/statement-info';
import type { SandboxError } from '../support/errors';
import { type Origin, originOf } from '../intercept/builder-origin';
import type { KnexBuilder, KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import type { StatementRequest } from '../intercept/statement-request';
import { readSql } from '../sql/read-sql';
import { type Context, currentContext } from './context';
import { OUTSIDE_CONNECTION } from '../connection/differences';
import { trackOutsideStatement } from './lock-waits';
import { rootScopes, scopeOf } from './ownership';
import type { Targets } from './targets';
import { testRun } from './test-run';
import { checkUnscopedWrite, watchesUnscopedWork } from './unscoped-work';
import { releaseIfIdle } from '../connection/leave-frame';
import { type PinnedConnection, pinnedConnections } from '../connection/pinned-connection';
import { reportOf } from '../connection/reports';
import { identify, knownIdentity } from './database-identity';
import { acquireReal } from './real-connections';

const SINGLE_WRITER: Difference = {
  code: 'KNEX_SANDBOX_SINGLE_WRITER',
  what: 'A scope has written to this SQLite or PGlite database. Until it ends no other connection can write, and one in memory has no other connection.',
  remedy: "Call withoutScope() before the scope's first write, or run this test under withRestore().",
};

/** Connections lent under `withoutScope`. One made beyond the pool's limit has the client that must close it. */
const lent = new WeakMap<KnexConnection, { pool: KnexPool; closer?: KnexClient }>();

function writerOn(pool: KnexPool): PinnedConnection | undefined {
  const database = knownIdentity(pool)?.database;
  return [...pinnedConnections].find((pinned) => pinned.dialect.singleWriter && pinned.identity.database === database);
}

/** A real connection for `withoutScope`, even if scopes have pinned every one that the pool may make. */
export async function acquireOutside(
  client: KnexClient,
  pool: KnexPool,
  builder: KnexBuilder | undefined,
): Promise<KnexConnection> {
  if (findDriverName(client) && dialectOf(client).singleWriter) {
    await identify(client, pool);
    const writer = writerOn(pool);
    if (writer && !(await releaseIfIdle(writer)) && writer.identity.isPrivate)
      throw reportOf(SINGLE_WRITER, originOf(builder));
  }
  const isFull = [...pinnedConnections].filter((pinned) => pinned.pool === pool).length >= (pool.max ?? Infinity);
  const extra = isFull ? await pool.creator?.() : undefined;
  const connection = extra ?? (await acquireReal(client));
  lent.set(connection, { pool, closer: extra && client });
  return connection;
}

/** Whether the connection was ours to close. */
export function releaseOutside(connection: KnexConnection): boolean {
  const closer = lent.get(connection)?.closer;
  if (!closer) {
    lent.delete(connection);
    return false;
  }
  // It stays in the map, since knex may release it again.
  if (!connection.__knex__disposed) closer.destroyRawConnection(connection).catch(() => {});
  connection.__knex__disposed = true;
  return true;
}

/** Sends a statement on a real connection, unless it is a write that must not commit. */
export function sendOutside(request: StatementRequest): Promise<unknown> {
  const { client, connection } = request;
  const context = currentContext();
  const isWatched = (rootScopes.size > 0 || watchesUnscopedWork()) && findDriverName(client) !== undefined;
  // A connection that no pool made is a mock.
  if (!isWatched || !connection.__knexUid?.startsWith('__knexUid')) return request.send();
  const refusal = checkOutside(request, context);
  if (refusal) return request.refuse(refusal);
  const finished = track(request, context);
  const response = request.send();
  if (finished) response.then(finished, finished);
  return response;
}

function checkOutside(request: StatementRequest, context: Context): SandboxError | undefined {
  const { client, connection, sql } = request;
  if ((rootScopes.size === 0 && context.hook?.isRunning) || !writesData(request)) return undefined;
  const origin = (): Origin => ({ sql, site: request.site });
  const pool = lent.get(connection)?.pool;
  if (pool)
    return writerOn(pool)?.frames.some(({ isDirty }) => isDirty) ? reportOf(SINGLE_WRITER, origin()) : undefined;
  const covers = (targets: Targets): boolean => targets.include(client);
  const scope = scopeOf(context, ({ targets }) => covers(targets));
  return scope ? scope.warn(OUTSIDE_CONNECTION, origin()) : checkUnscopedWrite(context, covers, origin);
}

/** Beside a scope, a statement may wait for its locks. Before one, it may be set-up that the scope should wait for. */
function track(request: StatementRequest, context: Context): (() => void) | undefined {
  const { connection, sql } = request;
  const site = request.hasSite ? request.site : undefined;
  if (rootScopes.size === 0) return testRun.trackStatement({ sql, site }, context);
  const sender = context.outside
    ? 'a connection of withoutScope()'
    : 'a connection that was acquired outside the scope';
  return trackOutsideStatement(connection, sender, { sql, site });
}

export function writesData({ client, sql }: StatementRequest): boolean {
  const dialect = dialectOf(client);
  return readSql(sql, dialect.engine).some(
    (statement) => statement.verb !== 'transaction' && infoOf(statement, dialect).changes === 'data',
  );
}
