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
import type { ScopeRestorer } from './scope-restorer';
import type { ScopeNode } from '../scope/scope-node';

type PutBack = () => Promise<void>;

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
    for (const { client, pool } of this.#scope.targets.instances ?? [])
      if (pool) await this.beginOn(client, await identify(client, pool));
  }

  beginOn(client: KnexClient, { database }: Identity): Promise<unknown> {
    const begun = this.#databases.get(database) ?? unobservedUntilDone(() => this.#takeBaseline(client, database));
    this.#databases.set(database, begun);
    return begun;
  }

  async #takeBaseline(client: KnexClient, database: string): Promise<PutBack> {
    const { lineage, restorer } = this.#scope;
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
    return (restorer as ScopeRestorer).beginOn(client);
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
