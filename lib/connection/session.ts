import type { StatementContext, TransactionRules } from '../dialects/common/dialect';
import type { Difference } from '../dialects/common/statement-info';
import type { Origin } from '../intercept/builder-origin';
import type { KnexPool } from '../intercept/knex-internals';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Owner } from './owner';
import type { ScopeFrame } from './scope-frame';
import { TransactionControl } from './transaction-control';

const NO_TABLES: ReadonlySet<string> = new Set();

/** What the application takes for a connection of its own: its transaction state, on a share of the pinned one. */
export class Session {
  readonly control = new TransactionControl(this);
  readonly rules: TransactionRules;
  /** How many proxies for it the application has. */
  checkouts = 0;

  constructor(
    readonly frame: ScopeFrame,
    /** The pool that the application asked. */
    readonly pool: KnexPool,
  ) {
    this.rules = frame.pinned.dialect.rules;
  }

  get transaction(): EmulatedTransaction | undefined {
    return this.control.transaction;
  }

  get isLent(): boolean {
    return this.checkouts > 0;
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
