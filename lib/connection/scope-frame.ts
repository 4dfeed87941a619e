import type { Modes } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import type { Owner } from './owner';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Session } from './session';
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
  /** A connection that was released in mid-transaction. A real pool would hand it to the next caller as it is. */
  parked: Session | undefined;
  /** Writes of enclosing scopes that landed above the savepoint, one for each transaction. */
  strayWrites?: Map<EmulatedTransaction | undefined, { scope: Owner; origin: Origin }>;
  /** What the application has set for all its later transactions. */
  defaultModes: Modes = {};
  /** Puts back session state, which a rollback leaves. */
  readonly undos = new Map<string, () => Work<unknown>>();
  readonly left: Promise<void>;
  #noteLeft: (() => void) | undefined;

  constructor(
    readonly scope: Owner,
    readonly pinned: PinnedConnection,
  ) {
    this.left = new Promise((resolve) => (this.#noteLeft = resolve));
    pinned.frames.push(this);
  }

  vacate(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.pinned.frames.splice(this.pinned.frames.indexOf(this), 1);
    this.#noteLeft?.();
  }
}
