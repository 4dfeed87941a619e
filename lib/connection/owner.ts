import type { Difference } from '../dialects/common/statement-info';
import type { Origin } from '../intercept/builder-origin';
import type { SandboxError } from '../support/errors';
import type { ScopeFrame } from './scope-frame';
import type { TransactionOrigin } from './transaction-origin';

/** Where a statement comes from, as far as the application's transactions are concerned. */
export interface Caller {
  /** Transactions whose callbacks started it. */
  readonly inside: readonly TransactionOrigin[];
  /** The transaction that knex is opening or closing. */
  readonly opening: TransactionOrigin | undefined;
}

/** All that this folder knows of a scope. */
export interface Owner {
  readonly state: 'open' | 'ending' | 'closed';
  /** How reports refer to it. */
  readonly description: string;
  readonly frozenClock: boolean;
  /** Rises each time that the runner starts a test or a hook in it. */
  readonly step: number;
  /** Reports a certain difference, and returns the error. */
  fail(difference: Difference, origin?: Origin, cause?: unknown): SandboxError;
  /** Reports a possible difference. Returns an error if the statement must fail. */
  warn(difference: Difference, origin?: Origin): SandboxError | undefined;
  currentCaller(): Caller;
  /** Whether the caller's work is its own, and not that of a scope around it. */
  owns(caller: Caller): boolean;
  /** If the caller is in a scope inside the frame's, and that has no frame on the connection yet, gives it one. */
  enterInnerFrame(frame: ScopeFrame): Promise<unknown> | undefined;
  /** Its end waits a little for a statement, until the returned function is called. */
  trackStatement(): () => void;
}
