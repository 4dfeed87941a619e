import { type Dialect, type OuterTransaction, TransactionLost } from '../dialects/common/dialect';
import { dialectOf, driverOf } from '../dialects/dialect-of';
import type { SessionProfile } from '../dialects/common/session-state';
import type { Difference } from '../dialects/common/statement-info';
import { awaited, runWork, type Work } from '../dialects/common/work';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import type { Driver } from '../dialects/common/driver';
import type { Caller } from './owner';
import type { EmulatedTransaction } from './emulated-transaction';
import { ROW_COPYING } from '../dialects/row-copying';
import { RowCopier } from './row-copier';
import { turnAmong } from './wait';
import { TableGraph } from './table-graph';
import type { Session } from './session';
import { StatementQueue } from './statement-queue';
import { SavepointStack } from './savepoint-stack';
import { TemporaryOwners } from './temporary-owners';
import type { ScopeFrame } from './scope-frame';

/** Which database a pool points at, and what its connections are set to. */
export interface Identity {
  readonly database: string;
  readonly profile: SessionProfile;
  /** Nothing but the pool's own connection can reach the database, as with SQLite in memory. */
  readonly isPrivate: boolean;
}

/** The way back to the pool that a pinned connection came from. */
export interface Lender {
  /** Stops the running statement, where that can be done. Never rejects. */
  cancel(): Promise<unknown> | undefined;
  /** Takes the connection back; with a failure, closes it instead. */
  takeBack(failure?: unknown): void;
}

const NONE: readonly EmulatedTransaction[] = [];

/** Every connection that a scope holds. */
export const pinnedConnections = new Set<PinnedConnection>();

/** A real connection in a real transaction, shared by a scope and the scopes inside it. */
export class PinnedConnection {
  readonly dialect: Dialect;
  readonly driver: Driver;
  readonly outer: OuterTransaction;
  readonly stack: SavepointStack;
  readonly queue = new StatementQueue();
  readonly copier: RowCopier | undefined;
  readonly tables: TableGraph;
  /** The scopes on it, outermost first. */
  readonly frames: ScopeFrame[] = [];
  readonly transactions = new Set<EmulatedTransaction>();
  /** Who holds each session-level advisory lock. */
  readonly sessionLocks = new Map<string, Session>();
  readonly temporaryOwners = new TemporaryOwners();
  /** Set once the engine has ended the transaction. */
  lost: Difference | undefined;
  readonly #lender: Lender;
  #cancelling: Promise<unknown> | undefined;
  #sessionIds = 0;

  constructor(
    readonly client: KnexClient,
    readonly pool: KnexPool,
    readonly real: KnexConnection,
    readonly identity: Identity,
    lender: Lender,
  ) {
    this.dialect = dialectOf(client);
    this.driver = driverOf(client, real);
    this.outer = this.dialect.outerTransaction(this.driver, identity.profile);
    this.tables = new TableGraph(this.outer, this.dialect.engine);
    const copying = ROW_COPYING[this.dialect.engine];
    this.copier = copying && new RowCopier(copying, this.driver, this.outer, this.tables);
    this.stack = new SavepointStack(this.outer, this.copier);
    this.#lender = lender;
    pinnedConnections.add(this);
  }

  /** False if a connection of that pool should have been pinned instead. */
  suits({ profile }: Identity): boolean {
    return profile === this.identity.profile || !this.dialect.hasMoreRights(profile, this.identity.profile);
  }

  /** Stands for knex's id of a connection. */
  readonly newSessionId = (): string => {
    this.#sessionIds++;
    return this.#sessionIds === 1 ? String(this.real.__knexUid) : `${this.real.__knexUid}_${this.#sessionIds}`;
  };

  /** The open transactions of other sessions that have a savepoint. */
  transactionsBesides(session: Session | undefined): readonly EmulatedTransaction[] {
    if (this.transactions.size === (session?.transaction ? 1 : 0)) return NONE;
    return [...this.transactions].filter((other) => other.session !== session && other.savepoints.length > 0);
  }

  /** Runs work of ours when the connection is free. With a caller, it also waits for the turn as work from there would. */
  exclusively<T>(work: () => Work<T>, caller?: Caller): Promise<T> {
    return new Promise((resolve, reject) =>
      this.queue.request({
        session: undefined,
        currentWait: () => caller && turnAmong(this.transactionsBesides(undefined), caller),
        refuse: reject,
        start: () =>
          runWork(work(), (error, value) => {
            this.queue.finish();
            if (error) reject(error instanceof TransactionLost ? (error.cause ?? error) : error);
            else resolve(value as T);
          }),
      }),
    );
  }

  /** Stops the running statement, for which nobody waits any more. */
  interrupt(): void {
    const call = this.queue.running?.call;
    if (call?.cursor) call.cursor.close();
    else if (call) this.#cancelling ??= this.#lender.cancel();
  }

  get isCancelling(): boolean {
    return this.#cancelling !== undefined;
  }

  /** A cancel that is still on its way would hit the next statement. */
  *awaitCancel(): Work<void> {
    if (this.#cancelling) yield* awaited(this.#cancelling);
    this.#cancelling = undefined;
  }

  /** Gives the connection back; with a failure, closes it instead. */
  unpin(failure?: unknown): void {
    if (!pinnedConnections.delete(this)) return;
    this.#lender.takeBack(failure);
  }
}
