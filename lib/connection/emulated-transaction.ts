import type { Modes } from '../dialects/common/statement-info';
import type { Origin } from '../intercept/builder-origin';
import { realNow } from '../support/real-time';
import type { Savepoint } from './savepoint-stack';
import type { Session } from './session';
import type { TransactionOrigin } from './transaction-origin';

/** A transaction of the application's. On the pinned connection it is a savepoint, set when it first needs one. */
export class EmulatedTransaction {
  /** Its start, then the application's savepoints. */
  readonly savepoints: Savepoint[] = [];
  /** The tables that its statements have named as written. */
  readonly written = new Set<string>();
  readonly advisoryLocks = new Set<string>();
  readonly beganAt = realNow();
  state: 'open' | 'aborted' | 'commitFailed' | 'committed' | 'rolledBack' = 'open';
  /** How it came about, if not by BEGIN. */
  implicit?: 'script' | 'savepoint' | 'autocommit';
  /** A write of its own that the rollback of another transaction took along, and that could not be put back. */
  lostWrite?: Origin;
  /** The epoch that its snapshot began, if it has one. It sees what was committed in earlier epochs. */
  snapshot?: number;
  committedIn?: number;
  /** Rises whenever it gives up locks, by ending or by a rollback to a savepoint. */
  unlocks = 0;
  /** How long it has done nothing while others waited for it. */
  idleMs = 0;
  readonly #step: number;

  constructor(
    readonly session: Session,
    public modes: Modes,
    readonly origin: Origin,
    readonly begunBy: TransactionOrigin | undefined,
  ) {
    this.#step = session.frame.scope.step;
  }

  /** The test or hook that began it is over, so it may never end. */
  get isLeftOver(): boolean {
    return this.#step !== this.session.frame.scope.step;
  }
}
