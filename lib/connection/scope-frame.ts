import type { Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import type { KnexPool } from '../intercept/knex-internals';
import type { Owner } from './owner';
import type { EmulatedTransaction } from './emulated-transaction';
import { SessionPool } from './session-pool';
import type { PinnedConnection } from './pinned-connection';
import type { Savepoint } from './savepoint-stack';

/** A scope's place on a pinned connection. */
export class ScopeFrame {
  /** Where the scope's work begins; `undefined` for the scope that began the real transaction. */
  savepoint: Savepoint | undefined;
  /** It has done something that a rollback would undo. */
  isDirty = false;
  changedSchema = false;
  hasLeft = false;
  /** Proxies that the application has not released. */
  lent = 0;
  /** The application has set something on one of its connections, which another pinned connection would not know. */
  hasSettings = false;
  /** The application's connection that has asked the server for its id. */
  idAskedBy: object | undefined;
  /** Writes of enclosing scopes that landed above the savepoint, one for each transaction. */
  strayWrites?: Map<EmulatedTransaction | undefined, { scope: Owner; origin: Origin }>;
  /** Puts back session state, which a rollback leaves. */
  readonly undos = new Map<string, () => Work<unknown>>();
  readonly left: Promise<void>;
  readonly #pools = new Map<KnexPool, SessionPool>();
  #noteLeft: (() => void) | undefined;

  constructor(
    readonly scope: Owner,
    readonly pinned: PinnedConnection,
  ) {
    this.left = new Promise((resolve) => (this.#noteLeft = resolve));
    pinned.frames.push(this);
  }

  /** The connections that this pool has in this scope. */
  sessionsOf(pool: KnexPool): SessionPool {
    let sessions = this.#pools.get(pool);
    if (!sessions) {
      const { frames, newSessionId } = this.pinned;
      const enclosing = frames.slice(0, frames.indexOf(this)).findLast((frame) => frame.#pools.has(pool));
      sessions = new SessionPool(pool.max ?? Infinity, newSessionId, enclosing?.sessionsOf(pool));
      this.#pools.set(pool, sessions);
    }
    return sessions;
  }

  vacate(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.pinned.frames.splice(this.pinned.frames.indexOf(this), 1);
    this.#noteLeft?.();
  }
}
