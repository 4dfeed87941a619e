import type { Origin } from '../intercept/builder-origin';
import type { EmulatedTransaction } from './emulated-transaction';
import { Footprint, type SentStatement } from './footprint';
import type { RowChanges } from './row-changes';
import type { Session } from './session';

/** The rows that some statements hold, by `keyOf`. */
export interface RowLocks {
  readonly rows: Map<string, 'shared' | 'exclusive'>;
  /** Tables in which we cannot tell which rows they hold. */
  readonly unknown: Set<string>;
}

/** What some statements did, in a form that can be done again. */
export interface RowCopy {
  readonly changes: readonly RowChanges[];
  readonly locks: RowLocks;
}

const MOST_UNREAD = 1000;

/** What one open transaction, or work that has committed, wrote or locked between one savepoint and the next. */
export class Writes {
  /** `undefined` for autocommit statements. */
  readonly by: EmulatedTransaction | undefined;
  /** Present once it has been rolled back and copied, until more is written. */
  copy: RowCopy | undefined;
  readonly #epoch: number;
  /** Most transactions end with nobody asking what they touched, so statements are read only when somebody does. */
  readonly #unread: SentStatement[];
  #footprint: Footprint | undefined;
  #origin: Origin;

  constructor(
    readonly session: Session,
    epoch: number,
    statement: SentStatement,
  ) {
    this.by = session.transaction;
    this.#epoch = epoch;
    this.#unread = [statement];
    this.#origin = statement.origin;
  }

  /** The epoch in which it was committed; `undefined` while its transaction is open. */
  get committedIn(): number | undefined {
    return this.by ? this.by.committedIn : this.#epoch;
  }

  get footprint(): Footprint {
    return this.#readStatements();
  }

  /** The weightiest statement, for a report. */
  get origin(): Origin {
    this.#readStatements();
    return this.#origin;
  }

  absorb(other: Writes): void {
    if (other.#footprint) this.#include(this.#readStatements(), other.footprint, other.origin);
    else this.#unread.push(...other.#unread);
    if (this.#unread.length > MOST_UNREAD) this.#readStatements();
    this.copy = undefined;
  }

  giveUpCopying(): void {
    this.footprint.isOpaque = true;
    this.copy = undefined;
  }

  #readStatements(): Footprint {
    this.#footprint ??= new Footprint();
    for (const each of this.#unread.splice(0)) this.#include(this.#footprint, Footprint.of(each), each.origin);
    return this.#footprint;
  }

  #include(own: Footprint, other: Footprint, origin: Origin): void {
    if (!own.outweighs(other)) this.#origin = origin;
    own.merge(other);
  }
}
