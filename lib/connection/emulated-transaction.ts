import type { Modes, StatementInfo } from '../dialects/common/statement-info';
import { bareName } from '../dialects/common/quote';
import type { Origin } from '../intercept/builder-origin';
import { realNow } from '../support/real-time';
import type { TransactionOrigin } from './transaction-origin';
import type { Savepoint } from './savepoint-stack';
import { Activity } from './activity';
import type { Guest } from './patience';
import type { Session } from './session';

/** The tables, by bare name, and the locks that a transaction has touched. */
export class Footprint {
  readonly inserted = new Set<string>();
  /** Written in any other way. */
  readonly modified = new Set<string>();
  readonly locked = new Set<string>();
  /** Routines that it called, which may have written. */
  readonly routines = new Set<string>();
  readonly advisoryLocks = new Set<string>();

  get written(): string[] {
    return [...this.inserted, ...this.modified];
  }

  add({ statement, changes, routines, locksRows }: StatementInfo): void {
    for (const table of statement.written)
      (statement.verb === 'insert' ? this.inserted : this.modified).add(bareName(table));
    if (locksRows) for (const table of statement.tables) this.locked.add(bareName(table));
    if (changes === 'maybe') for (const routine of routines) this.routines.add(routine.toLowerCase());
  }
}

/** A transaction of the application's. On the pinned connection it is a savepoint, set when it first needs one. */
export class EmulatedTransaction {
  readonly activity: Activity;
  readonly footprint = new Footprint();
  /** Its start, then the application's savepoints. */
  readonly savepoints: Savepoint[] = [];
  /** Tables to which others have committed since it began to read. */
  readonly changedByOthers = new Set<string>();
  state: 'open' | 'aborted' | 'commitFailed' | 'committed' | 'rolledBack' = 'open';
  /** How it came about, if not by BEGIN. */
  implicit?: 'script' | 'savepoint' | 'autocommit';
  /** A write of its own that the rollback of another transaction took along. */
  lostWrite?: Origin;
  /** It has been found waiting for the work of others before. */
  hasYielded = false;
  /** The guests let in since its last statement. */
  yieldingTo: Set<Guest> | undefined;
  readonly beganAt = realNow();
  idleSince = this.beganAt;
  heldSince = this.idleSince;

  constructor(
    readonly session: Session,
    public modes: Modes,
    readonly origin: Origin,
    readonly begunBy: TransactionOrigin | undefined,
  ) {
    this.activity = new Activity(begunBy);
  }

  noteStatement(): void {
    this.idleSince = realNow();
    this.yieldingTo = undefined;
    this.activity.noteStatement();
  }

  noteGuest(guest: Guest): void {
    (this.yieldingTo ??= new Set()).add(guest);
    this.hasYielded ||= guest === 'other';
    // Any I/O so far was not what it was waiting for.
    if (guest !== 'harmless') this.activity.startedIo = false;
  }
}
