import { promised } from '../../dialects/work';
import { messageOf, SandboxError } from '../../errors';
import type { Origin } from '../../intercept/builder-origin';
import type { KnexClient, KnexConnection, KnexPool } from '../../intercept/knex-internals';
import { realTimeout } from '../../real-time';
import { identify, type Identity, wireOf } from '../connections/database-identity';
import { cancelStatement, discard, wasLastBorrowedBy } from '../connections/real-connections';
import { unobservedUntilDone } from '../context';
import { OPEN_TRANSACTION } from '../differences';
import { releaseIfIdle } from '../pinned/leave-seat';
import { pinnedConnections } from '../pinned/pinned-connection';
import { reportOf } from '../reports';
import type { ScopeNode } from '../scope-node';

type PutBack = () => Promise<void>;

/** Lets a scope's work really commit, by putting the data back afterwards. */
export interface Keeper {
  /** Called once for each database, outside every scope. Resolves to what puts it back. */
  keep(client: KnexClient): Promise<PutBack>;
}

/** A real connection that the scope has used, and how it left it. */
export interface Used {
  readonly client: KnexClient;
  readonly pool: KnexPool;
  isLent: boolean;
  /** Where its open transaction began. */
  transaction?: Origin;
  /** It may be in a transaction or a statement, though none that is to be reported. */
  isSuspect?: boolean;
}

const STUCK_AFTER_MS = 1000;
const keptScopes = new WeakMap<ScopeNode, KeptScope>();

/** The databases and connections of a scope whose work really commits. */
export class KeptScope {
  readonly used = new Map<KnexConnection, Used>();
  readonly #scope: ScopeNode;
  readonly #databases = new Map<string, Promise<PutBack>>();

  static of(scope: ScopeNode): KeptScope {
    let kept = keptScopes.get(scope);
    if (!kept) keptScopes.set(scope, (kept = new KeptScope(scope)));
    return kept;
  }

  private constructor(scope: ScopeNode) {
    this.#scope = scope;
    scope.onEnd(() => unobservedUntilDone(() => this.#end()));
  }

  /** Named databases are kept from the start, since another process may write before this one does. */
  async keepTargets(): Promise<void> {
    for (const { client, pool } of this.#scope.targets.instances ?? [])
      if (pool) await this.keep(client, await identify(client, pool));
  }

  keep(client: KnexClient, { database }: Identity): Promise<unknown> {
    let kept = this.#databases.get(database);
    if (!kept) this.#databases.set(database, (kept = unobservedUntilDone(() => this.#takeBaseline(client, database))));
    return kept;
  }

  async #takeBaseline(client: KnexClient, database: string): Promise<PutBack> {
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

  async #end(): Promise<void> {
    for (const [connection, used] of this.used) await this.#takeBack(connection, used);
    for (const kept of this.#databases.values()) {
      try {
        const putBack = await kept;
        await putBack();
      } catch (cause) {
        const what = `The data could not be put back: ${messageOf(cause)}`;
        if (cause instanceof SandboxError) this.#scope.failWith(cause);
        else if (await kept.then(Boolean, () => false))
          this.#scope.fail({ code: 'KNEX_SANDBOX_ROLLBACK_FAILED', what, remedy: '' }, undefined, cause);
      }
    }
  }

  /** An open transaction would block the restore, and could commit after it. */
  async #takeBack(connection: KnexConnection, { client, pool, isLent, transaction, isSuspect }: Used): Promise<void> {
    if (transaction) this.#scope.fail(OPEN_TRANSACTION, transaction);
    if (!isLent && !((transaction || isSuspect) && wasLastBorrowedBy(connection, this))) return;
    // SQLite fails this outside a transaction; only an answer that does not come matters.
    const answered = await realTimeout(promised(wireOf(client, connection).driver.query('rollback')), STUCK_AFTER_MS);
    if (!answered && client.canCancelQuery) {
      await cancelStatement(client, connection);
      discard(client, pool, connection, new Error('A test left this connection busy'));
    } else if (isLent) {
      pool.release(connection);
    }
  }
}
