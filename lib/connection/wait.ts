import type { Difference } from '../dialects/common/statement-info';
import type { KnexPool } from '../intercept/knex-internals';
import { realNow } from '../support/real-time';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Caller } from './owner';

/** How long in all a transaction may idle while it keeps work waiting that production might not keep waiting. */
export const IDLE_LIMIT_MS = 150;

/** Any work may be that of a transaction with no callback. So a certain wait for one ends too, but much later. */
const MANUAL_IDLE_LIMIT_MS = 10 * IDLE_LIMIT_MS;

/** Whether the transaction's callback started this work, and so probably awaits it. */
export function startedBy({ begunBy }: EmulatedTransaction, { inside }: Caller): boolean {
  return begunBy !== undefined && inside.includes(begunBy);
}

/**
 * A statement's wait for a transaction. A certain wait is one that production has too, and it lasts as long as that
 * would. Any other ends at the idle limit, because the transaction may be waiting for this very statement.
 */
export class Wait {
  /** We could not tell whether production would wait. */
  isGuess = false;
  readonly #unlocks: number;
  readonly #idleMsBefore: number;
  #deadline: number | undefined;

  constructor(
    readonly transaction: EmulatedTransaction,
    /** What to report if the statement runs although the transaction is still open. */
    readonly difference?: Difference,
    /** When production would give up. Only a certain wait has one. */
    timeoutMs?: number,
  ) {
    this.#unlocks = transaction.unlocks;
    this.#idleMsBefore = transaction.idleMs;
    this.#deadline = timeoutMs === undefined || transaction.isLeftOver ? undefined : realNow() + timeoutMs;
  }

  get isCertain(): boolean {
    return this.#deadline !== undefined;
  }

  get isOver(): boolean {
    return this.transaction.unlocks !== this.#unlocks || this.hasExpired;
  }

  get hasExpired(): boolean {
    const { idleMs, begunBy } = this.transaction;
    if (this.#deadline === undefined) return idleMs >= IDLE_LIMIT_MS;
    return realNow() >= this.#deadline || (!begunBy?.hasCallback && idleMs >= MANUAL_IDLE_LIMIT_MS);
  }

  /** The transaction paused while the statement waited, so in production the statement may well have come before its commit. */
  get mayHaveChangedResult(): boolean {
    const { state, idleMs } = this.transaction;
    return this.isGuess && state === 'committed' && idleMs > this.#idleMsBefore;
  }

  giveUp(): void {
    this.#deadline = 0;
  }
}

/** A transaction starts when those before it have ended, which spares us copying rows between them. */
export function turnAmong(others: readonly EmulatedTransaction[], caller: Caller): Wait | undefined {
  const ahead = others.find((other) => other.idleMs < IDLE_LIMIT_MS && !startedBy(other, caller));
  return ahead && new Wait(ahead);
}

/** We wait as long as knex would for a connection. */
export function longestWaitOn(pool: KnexPool): number {
  return pool.acquireTimeoutMillis ?? 60_000;
}
