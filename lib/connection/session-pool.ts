import { NO_SETTINGS, overlay, type Settings } from '../dialects/common/session-state';
import type { Modes } from '../dialects/common/statement-info';
import type { Session } from './session';

/** What the application has set on a connection. */
export interface SessionChanges {
  readonly settings: Settings;
  /** For all its later transactions. */
  readonly modes: Modes;
}

export const NO_CHANGES: SessionChanges = { settings: NO_SETTINGS, modes: {} };

export function combine(earlier: SessionChanges, later: SessionChanges): SessionChanges {
  if (later === NO_CHANGES) return earlier;
  if (earlier === NO_CHANGES) return later;
  return { settings: overlay(earlier.settings, later.settings), modes: { ...earlier.modes, ...later.modes } };
}

/** A connection that the application's pool would have opened. It outlives each checkout. */
export interface PooledSession {
  /** Shared with the copies that inner scopes get. */
  readonly connection: { readonly id: string };
  changes: SessionChanges;
  /** What the application has written on the driver's object. */
  properties?: object;
  /** It was released in mid-transaction. A real pool hands it to the next caller as it is. */
  parked?: Session;
  /** More than one where the real pool would have made callers wait. */
  checkouts: number;
}

/** Hands out connections as one of the application's pools would: the last one released comes first. */
export class SessionPool {
  readonly #all: PooledSession[];
  readonly #idle: PooledSession[];
  readonly #max: number;
  readonly #newId: () => string;

  /** An inner scope starts with copies of the enclosing scope's idle connections, so its changes end with it. */
  constructor(max: number, newId: () => string, enclosing: SessionPool | undefined) {
    this.#max = max;
    this.#newId = newId;
    this.#idle = (enclosing ? enclosing.#idle : []).map((each) => ({ ...each, parked: undefined }));
    this.#all = [...this.#idle];
  }

  /** Never waits: a caller beyond the pool's limit gets the connection that has the fewest others. */
  take(): PooledSession {
    const pooled = this.#idle.pop() ?? (this.#all.length < this.#max ? this.#open() : this.#leastBusy());
    pooled.checkouts++;
    return pooled;
  }

  giveBack(pooled: PooledSession): void {
    pooled.checkouts--;
    if (pooled.checkouts === 0 && this.#all.includes(pooled)) this.#idle.push(pooled);
  }

  /** For a connection that has been closed. */
  discard(pooled: PooledSession): void {
    for (const list of [this.#all, this.#idle]) if (list.includes(pooled)) list.splice(list.indexOf(pooled), 1);
  }

  #open(): PooledSession {
    const pooled = { connection: { id: this.#newId() }, changes: NO_CHANGES, checkouts: 0 };
    this.#all.push(pooled);
    return pooled;
  }

  #leastBusy(): PooledSession {
    return this.#all.reduce((best, each) => (each.checkouts < best.checkouts ? each : best));
  }
}
