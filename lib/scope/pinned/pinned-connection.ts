import { type Dialect, type OuterTransaction, TransactionLost, type Wire } from '../../dialects/dialect';
import { dialectOf } from '../../dialects/dialect-of';
import type { Difference } from '../../dialects/plan';
import { awaited, runWork, type Work } from '../../dialects/work';
import type { KnexClient, KnexConnection, KnexPool } from '../../intercept/knex-internals';
import { type Identity, wireOf } from '../connections/database-identity';
import { cancelStatement, discard } from '../connections/real-connections';
import { type Context, NO_CONTEXT } from '../context';
import type { EmulatedTransaction } from '../transactions/emulated-transaction';
import { TableGraph } from '../transactions/table-graph';
import type { VirtualConnection } from '../transactions/virtual-connection';
import { Turns } from '../turns/turns';
import { SavepointStack } from './savepoint-stack';
import type { Seat } from './seat';

/** Every connection that a scope holds. */
export const pinnedConnections = new Set<PinnedConnection>();

/** A real connection in a real transaction, shared by a scope and the scopes inside it. */
export class PinnedConnection {
  readonly dialect: Dialect;
  readonly wire: Wire;
  readonly outer: OuterTransaction;
  readonly stack: SavepointStack;
  readonly turns: Turns;
  readonly tables: TableGraph;
  /** The scopes on it, outermost first. */
  readonly seats: Seat[] = [];
  readonly transactions = new Set<EmulatedTransaction>();
  /** Who holds each session-level advisory lock. */
  readonly sessionLocks = new Map<string, VirtualConnection>();
  /** Set once the engine has ended the transaction. */
  lost: Difference | undefined;
  readonly #onUnpin: () => void;
  #cancelling: Promise<unknown> | undefined;

  constructor(
    readonly client: KnexClient,
    readonly pool: KnexPool,
    readonly real: KnexConnection,
    readonly identity: Identity,
    onUnpin: () => void,
  ) {
    this.dialect = dialectOf(client);
    this.wire = wireOf(client, real);
    this.outer = this.wire.outerTransaction();
    this.stack = new SavepointStack(this.outer);
    this.turns = new Turns(this.stack);
    this.tables = new TableGraph(this.outer);
    this.#onUnpin = onUnpin;
    pinnedConnections.add(this);
  }

  get isPinned(): boolean {
    return pinnedConnections.has(this);
  }

  /** Runs work of ours when the connection is free. With a context, it also waits for the turn as work from there would. */
  exclusively<T>(work: () => Work<T>, context?: Context): Promise<T> {
    return new Promise((resolve, reject) =>
      this.turns.request({
        connection: undefined,
        context: context ?? NO_CONTEXT,
        needsTurn: () => context !== undefined,
        isHarmless: () => false,
        waitFor() {},
        refuse: reject,
        start: () =>
          runWork(work(), (error, value) => {
            this.turns.finish();
            if (error) reject(error instanceof TransactionLost ? (error.cause ?? error) : error);
            else resolve(value as T);
          }),
      }),
    );
  }

  /** Stops the running statement, for which nobody waits any more. */
  interrupt(): void {
    const call = this.turns.running?.call;
    if (call?.cursor) call.cursor.close();
    else if (call) this.#cancelling ??= cancelStatement(this.client, this.real);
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
    for (const { activity } of this.transactions) activity.stop();
    if (failure) discard(this.client, this.pool, this.real, failure);
    else this.pool.release(this.real);
    this.#onUnpin();
  }
}
