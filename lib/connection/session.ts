import type { StatementContext, TransactionRules } from '../dialects/common/dialect';
import { overlay, type SessionProfile, type SessionState, type Settings } from '../dialects/common/session-state';
import type { Difference, Modes } from '../dialects/common/statement-info';
import { now, type Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import type { KnexPool } from '../intercept/knex-internals';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Owner } from './owner';
import type { ScopeFrame } from './scope-frame';
import { combine, NO_CHANGES, type PooledSession, type SessionChanges } from './session-pool';
import { TransactionControl } from './transaction-control';

const NO_TABLES: ReadonlySet<string> = new Set();

/**
 * What the application takes for a connection of its own: a transaction state and settings, on a share of the pinned
 * one. What it sets stays its own until it is released, and then passes to the pool's connection that it stands for.
 */
export class Session implements SessionState {
  readonly control = new TransactionControl(this);
  readonly rules: TransactionRules;
  /** How many proxies for it the application has. */
  checkouts = 0;
  /** The application has checked it out for a transaction or by hand, and not for one statement. */
  isCheckedOutToKeep = false;
  /** What it has set, and has not yet passed on. */
  changes = NO_CHANGES;

  constructor(
    readonly frame: ScopeFrame,
    /** The pool that the application asked. */
    readonly pool: KnexPool,
    readonly profile: SessionProfile,
    readonly pooled: PooledSession,
  ) {
    this.rules = frame.pinned.dialect.rules;
  }

  get transaction(): EmulatedTransaction | undefined {
    return this.control.transaction;
  }

  get isLent(): boolean {
    return this.checkouts > 0;
  }

  get isHeld(): boolean {
    // knex releases a connection a few ticks after its transaction has ended.
    return this.transaction !== undefined || (this.isLent && this.isCheckedOutToKeep && !this.control.hasEndedOne);
  }

  get connection(): object {
    return this.pooled.connection;
  }

  get settings(): Settings {
    return overlay(this.pooled.changes.settings, this.changes.settings);
  }

  /** The modes of its transactions, unless they ask for others. */
  get defaultModes(): Modes {
    const changes = combine(this.pooled.changes, this.changes);
    return changes === NO_CHANGES ? this.profile.modes : { ...this.profile.modes, ...changes.modes };
  }

  set(name: string, value: unknown): void {
    this.change({ ...NO_CHANGES, settings: new Map([[name, value]]) });
  }

  change(more: SessionChanges): void {
    const { innermostFrame: frame, pooled, changes } = this;
    frame.hasSettings = true;
    const key = `session ${pooled.connection.id}`;
    if (frame !== this.frame && !frame.undos.has(key)) {
      const passedOn = pooled.changes;
      const undo = (): void => {
        this.changes = changes;
        pooled.changes = passedOn;
      };
      frame.undos.set(key, () => now(undo));
    }
    this.changes = combine(changes, more);
    // A statement that waits for the same connection of the pool may run before this one is released.
    if (!this.isCheckedOutToKeep) this.passOnChanges();
  }

  passOnChanges(): void {
    if (this.transaction && this.rules.rollsBackSettings) return;
    this.pooled.changes = combine(this.pooled.changes, this.changes);
    this.changes = NO_CHANGES;
  }

  /** Gives the pinned connection this session's settings and rights, for statements of ours. */
  activate(): Work<void> {
    return this.frame.pinned.outer.activate(this);
  }

  /** The innermost scope on the connection, whose rollback undoes what runs now. */
  get scope(): Owner {
    return this.innermostFrame.scope;
  }

  get innermostFrame(): ScopeFrame {
    return this.frame.pinned.frames.at(-1) ?? this.frame;
  }

  /** Whether in production the other transaction would have the only connection of this one's pool. */
  waitsForPool(other: EmulatedTransaction | undefined): boolean {
    return this.pool.max === 1 && other?.session.pool === this.pool && other.session !== this;
  }

  statementContext(origin: Origin, readOnly: boolean): StatementContext {
    const { transaction, innermostFrame: frame } = this;
    const { pinned } = this.frame;
    const { stack, frames } = pinned;
    const others = pinned.transactionsBesides(this);
    const savepoint = transaction?.savepoints.at(-1);
    return {
      session: this,
      transaction,
      beganAt: transaction?.beganAt,
      frozenClock: frame.scope.frozenClock,
      readOnly,
      shared: savepoint !== undefined && (others.length > 0 || !stack.endsWith(savepoint)),
      othersTables: others.length > 0 ? new Set(others.flatMap(({ written }) => [...written])) : NO_TABLES,
      pristine: stack.isEmpty && !frames[0]?.isDirty,
      undoes: (key) => frame.undos.has(key),
      onScopeEnd: (key, undo) => frame.undos.has(key) || frame.undos.set(key, undo),
      warn: (difference) => this.warn(difference, origin),
    };
  }

  /** Reports a possible difference, which under `strict` is thrown. */
  warn(difference: Difference, origin: Origin): void {
    const error = this.scope.warn(difference, origin);
    if (error) throw error;
  }
}
