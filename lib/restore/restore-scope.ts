import { promised } from '../dialects/common/work';
import { messageOf, SandboxError } from '../support/errors';
import type { Origin } from '../intercept/builder-origin';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import { realTimeout } from '../support/real-time';
import { driverOf } from '../dialects/dialect-of';
import { identify } from '../scope/database-identity';
import { cancelStatement, discard, wasLastBorrowedBy } from '../scope/real-connections';
import { unobservedUntilDone } from '../scope/context';
import { OPEN_TRANSACTION } from '../connection/differences';
import { releaseIfIdle } from '../connection/leave-frame';
import { type Identity, pinnedConnections } from '../connection/pinned-connection';
import { reportOf } from '../connection/reports';
import type { Restorer } from '../scope/restorer';
import type { ScopeNode } from '../scope/scope-node';
import { refusePglite } from './failures';

type PutBack = () => Promise<void>;

/** What every scope's restorer is, beyond what the scope itself knows of it. */
export interface BaselineTaker extends Restorer {
  beginOn(client: KnexClient): Promise<PutBack>;
}

/** A real connection that the scope has used, and how it left it. */
export interface UsedConnection {
  readonly client: KnexClient;
  readonly pool: KnexPool;
  isCheckedOut: boolean;
  /** Where its open transaction began. */
  transaction?: Origin;
  /** It may be in a transaction or a statement, though none that is to be reported. */
  isSuspect?: boolean;
}

const STUCK_AFTER_MS = 1000;
const restoreScopes = new WeakMap<ScopeNode, RestoreScope>();

/** The databases and connections of a scope whose work really commits. */
export class RestoreScope {
  readonly used = new Map<KnexConnection, UsedConnection>();
  readonly #scope: ScopeNode;
  readonly #databases = new Map<string, Promise<PutBack>>();

  static of(scope: ScopeNode): RestoreScope {
    const restoreScope = restoreScopes.get(scope) ?? new RestoreScope(scope);
    restoreScopes.set(scope, restoreScope);
    return restoreScope;
  }

  private constructor(scope: ScopeNode) {
    this.#scope = scope;
    scope.onEnd(() => unobservedUntilDone(() => this.#end()));
  }

  /** Named databases get their baseline at once, since another process may write before this one does. */
  async beginOnTargets(): Promise<void> {
    for (const { client, pool } of this.#scope.targets.instances ?? []) {
      refusePglite(client);
      if (pool) await this.beginOn(client, await identify(client, pool));
    }
  }

  beginOn(client: KnexClient, identity: Identity): Promise<unknown> {
    const { database } = identity;
    const begun = this.#databases.get(database) ?? unobservedUntilDone(() => this.#takeBaseline(client, identity));
    this.#databases.set(database, begun);
    return begun;
  }

  /**
   * A scope around this one may be taking its baseline, or be about to, for a query that its hook did not await.
   * It must have the database first, so that this scope works within its lock.
   */
  async #waitForOuterBaselines(client: KnexClient, identity: Identity): Promise<void> {
    for (const scope of this.#scope.lineage.slice(1).reverse()) {
      if (!scope.restorer || scope.state !== 'open') continue;
      const outer = RestoreScope.of(scope);
      const isAboutToBegin = !scope.underWay.isEmpty && scope.targets.cover(client) !== false;
      // Its failure is its own query's to report.
      if (isAboutToBegin || outer.#databases.has(identity.database))
        await outer.beginOn(client, identity).catch(() => {});
    }
  }

  async #takeBaseline(client: KnexClient, identity: Identity): Promise<PutBack> {
    const { lineage, restorer } = this.#scope;
    const { database } = identity;
    refusePglite(client);
    await this.#waitForOuterBaselines(client, identity);
    for (const pinned of [...pinnedConnections]) {
      if (
        pinned.identity.database !== database ||
        !pinned.frames.some(({ scope }) => lineage.includes(scope as ScopeNode))
      )
        continue;
      if (await releaseIfIdle(pinned)) continue;
      throw reportOf({
        code: 'KNEX_SANDBOX_RESTORE_IN_SCOPE',
        what: 'Real commits cannot begin inside a scope that has written: real connections would miss its rows, and wait for its locks.',
        remedy: 'Write those rows inside withRestore(), or put useRestore() in the suite so that its hooks commit too.',
      });
    }
    return (restorer as BaselineTaker).beginOn(client);
  }

  async #end(): Promise<void> {
    for (const [connection, used] of this.used) await this.#takeBack(connection, used);
    for (const begun of this.#databases.values()) {
      try {
        const putBack = await begun;
        await putBack();
      } catch (cause) {
        const what = `The data could not be put back: ${messageOf(cause)}`;
        if (cause instanceof SandboxError) this.#scope.failWith(cause);
        else if (await begun.then(Boolean, () => false))
          this.#scope.fail({ code: 'KNEX_SANDBOX_ROLLBACK_FAILED', what, remedy: '' }, undefined, cause);
      }
    }
  }

  /** An open transaction would block the restore, and could commit after it. */
  async #takeBack(
    connection: KnexConnection,
    { client, pool, isCheckedOut, transaction, isSuspect }: UsedConnection,
  ): Promise<void> {
    if (transaction) this.#scope.fail(OPEN_TRANSACTION, transaction);
    if (!isCheckedOut && !((transaction || isSuspect) && wasLastBorrowedBy(connection, this))) return;
    // SQLite fails this outside a transaction; only an answer that does not come matters.
    const answered = await realTimeout(promised(driverOf(client, connection).query('rollback')), STUCK_AFTER_MS);
    if (!answered && client.canCancelQuery) {
      await cancelStatement(client, connection);
      discard(client, pool, connection, new Error('A test left this connection busy'));
    } else if (isCheckedOut) {
      pool.release(connection);
    }
  }
}
