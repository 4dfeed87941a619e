import type { Modes } from '../../dialects/plan';
import type { Work } from '../../dialects/work';
import type { Origin } from '../../intercept/builder-origin';
import type { ScopeNode } from '../scope-node';
import type { EmulatedTransaction } from '../transactions/emulated-transaction';
import type { VirtualConnection } from '../transactions/virtual-connection';
import type { PinnedConnection } from './pinned-connection';
import type { Mark } from './savepoint-stack';

/** A scope's place on a pinned connection. */
export class Seat {
  /** Where the scope's work begins; `undefined` for the scope that began the real transaction. */
  mark: Mark | undefined;
  /** It has done something that a rollback would undo. */
  isDirty = false;
  changedSchema = false;
  hasLeft = false;
  /** Stand-ins that the application has not released. */
  lent = 0;
  /** A connection that was released in mid-transaction. A real pool would hand it to the next caller as it is. */
  parked: VirtualConnection | undefined;
  /** Writes of enclosing scopes that landed above the mark, one for each transaction. */
  strayWrites?: Map<EmulatedTransaction | undefined, { scope: ScopeNode; origin: Origin }>;
  /** What the application has set for all its later transactions. */
  defaultModes: Modes = {};
  /** Puts back session state, which a rollback leaves. */
  readonly undos = new Map<string, () => Work<unknown>>();
  readonly left: Promise<void>;
  #noteLeft: (() => void) | undefined;

  constructor(
    readonly scope: ScopeNode,
    readonly pinned: PinnedConnection,
  ) {
    this.left = new Promise((resolve) => (this.#noteLeft = resolve));
    pinned.seats.push(this);
  }

  vacate(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.pinned.seats.splice(this.pinned.seats.indexOf(this), 1);
    this.#noteLeft?.();
  }
}
