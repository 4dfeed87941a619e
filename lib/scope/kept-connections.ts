import { dialectOf, planOf } from '../dialects/dialect-of';
import { promised } from '../dialects/work';
import { messageOf, SandboxError } from '../errors';
import type { Origin } from '../intercept/builder-origin';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import { acquireFromPool } from '../intercept/patch-connections';
import type { StatementRequest } from '../intercept/statement-request';
import { realTimeout } from '../real-time';
import { readSql } from '../sql/read-sql';
import { currentContext, unobserved } from './context';
import { identify, type Identity, wireOf } from './database-identity';
import { lateQuery, OPEN_TRANSACTION } from './differences';
import { releaseIfIdle } from './leave-seat';
import { discard, pinnedConnections } from './pinned-connection';
import { reportOf } from './reports';
import type { ScopeNode } from './scope-node';
import { type Loan, standInFor } from './stand-in';

/** Lets a scope's work really commit, by putting the data back afterwards. */
export interface Keeper {
  /** Called once for each database, outside every scope. Resolves to what puts it back. */
  keep(client: KnexClient): Promise<() => Promise<void>>;
}

/** A real connection that the scope has used, and how it left it. */
interface Used {
  client: KnexClient;
  pool: KnexPool;
  isLent: boolean;
  transaction?: { origin: Origin; commitFailed?: boolean };
}

const STUCK_AFTER_MS = 1000;
const keptScopes = new WeakMap<ScopeNode, KeptScope>();

class KeptScope {
  readonly used = new Map<KnexConnection, Used>();
  readonly #scope: ScopeNode;
  readonly #databases = new Map<string, Promise<() => Promise<void>>>();

  constructor(scope: ScopeNode) {
    this.#scope = scope;
    scope.onEnd(() => unobserved(() => this.#putBack()));
  }

  keep(client: KnexClient, { database }: Identity): Promise<unknown> {
    let kept = this.#databases.get(database);
    if (!kept) this.#databases.set(database, (kept = unobserved(() => this.#takeBaseline(client, database))));
    return kept;
  }

  async #takeBaseline(client: KnexClient, database: string): Promise<() => Promise<void>> {
    const { lineage, keeper } = this.#scope;
    for (const pinned of [...pinnedConnections]) {
      if (pinned.identity.database !== database || !pinned.seats.some(({ scope }) => lineage.includes(scope))) continue;
      if (await releaseIfIdle(pinned)) continue;
      throw reportOf({
        code: 'KNEX_SANDBOX_RESTORE_IN_SCOPE',
        what: 'Real commits cannot begin inside a scope that has written: real connections would miss its rows, and wait for its locks.',
        remedy: 'Write those rows inside withRestore(), or put useRestore() in the suite so that its hooks commit too.',
      });
    }
    return (keeper as Keeper).keep(client);
  }

  async #putBack(): Promise<void> {
    for (const [connection, used] of this.used) await this.#takeBack(connection, used);
    for (const kept of this.#databases.values()) {
      try {
        await (
          await kept
        )();
      } catch (cause) {
        const failure = {
          code: 'KNEX_SANDBOX_ROLLBACK_FAILED',
          what: `The data could not be put back: ${messageOf(cause)}`,
          remedy: '',
        } as const;
        if (cause instanceof SandboxError) this.#scope.failWith(cause);
        else if (await kept.then(Boolean, () => false)) this.#scope.fail(failure, undefined, cause);
      }
    }
  }

  /** An open transaction would block the restore, and could commit after it. */
  async #takeBack(connection: KnexConnection, { client, pool, isLent, transaction }: Used): Promise<void> {
    if (transaction && !transaction.commitFailed) this.#scope.fail(OPEN_TRANSACTION, transaction.origin);
    if (!transaction && !isLent) return;
    // SQLite fails this outside a transaction; only an answer that does not come matters.
    const answered = await realTimeout(promised(wireOf(client, connection).driver.query('rollback')), STUCK_AFTER_MS);
    if (!answered && client.canCancelQuery) {
      await client.cancelQuery(connection).catch(() => {});
      discard(client, pool, connection, new Error('A test left this connection busy'));
    } else if (isLent) {
      pool.release(connection);
    }
  }
}

function keptScopeOf(scope: ScopeNode): KeptScope {
  let kept = keptScopes.get(scope);
  if (!kept) keptScopes.set(scope, (kept = new KeptScope(scope)));
  return kept;
}

/** Named databases are kept from the start, since another process may write before this one does. */
export async function keepTargets(scope: ScopeNode): Promise<void> {
  const kept = keptScopeOf(scope);
  for (const { client, pool } of scope.targets.instances ?? [])
    if (pool) await kept.keep(client, await identify(client, pool));
}

/** The loan of a real connection, which ends with the scope at the latest. */
class KeptLoan implements Loan {
  readonly standIn: KnexConnection;
  readonly #used: Used;
  #onRelease: (() => void) | undefined;

  constructor(
    readonly scope: ScopeNode,
    readonly session: KnexConnection,
    used: Used,
    onRelease: () => void,
  ) {
    this.standIn = standInFor(session, this, {});
    this.#used = used;
    this.#onRelease = onRelease;
  }

  send(request: StatementRequest): Promise<unknown> {
    const dialect = dialectOf(request.client);
    const controls = readSql(request.sql, dialect.engine).map((statement) => planOf(statement, dialect).control?.type);
    if (this.scope.state === 'closed') {
      if (controls[0]?.startsWith('rollback')) return Promise.resolve(request.answer(undefined));
      return Promise.reject(reportOf(lateQuery(this.scope), { sql: request.sql, site: request.site }));
    }
    const control = controls.findLast((type) => type === 'begin' || type === 'commit' || type === 'rollback');
    const used = this.#used;
    if (control === 'begin')
      used.transaction ??= { origin: { sql: request.sql, site: currentContext().opening?.site ?? request.site } };
    const response = request.send();
    if (control === 'commit' || control === 'rollback') {
      response.then(
        () => (used.transaction = undefined),
        () => used.transaction && (used.transaction.commitFailed = true),
      );
    }
    return response;
  }

  whenAdmitted(_sql: string, send: () => Promise<unknown>): Promise<unknown> {
    return send();
  }

  release(): void {
    if (this.#onRelease && this.scope.state !== 'closed') {
      this.session.__knex__disposed ??= this.standIn.__knex__disposed;
      // A statement that timed out is still running, and must not commit after the restore.
      this.#used.isLent = false;
      if (this.session.__knex__disposed)
        this.#used.transaction = { origin: { sql: undefined, site: undefined }, commitFailed: true };
      this.#used.pool.release(this.session);
    }
    this.#onRelease?.();
    this.#onRelease = undefined;
  }
}

export async function borrowKept(
  scope: ScopeNode,
  client: KnexClient,
  pool: KnexPool,
  identity: Identity,
  hold: () => () => void,
): Promise<KnexConnection | undefined> {
  const kept = keptScopeOf(scope);
  await kept.keep(client, identity);
  const connection = await acquireFromPool(client);
  if (scope.state === 'closed') return void pool.release(connection);
  const used = kept.used.get(connection) ?? { client, pool, isLent: true };
  used.isLent = true;
  kept.used.set(connection, used);
  return new KeptLoan(scope, connection, used, hold()).standIn;
}
