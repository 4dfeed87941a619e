import type { Row } from '../../common/driver';
import { TransactionLost } from '../../common/dialect';
import type { Work } from '../../common/work';

/** What the clock needs of the scope's connection. */
export interface ClockConnection {
  /** Sends a statement in the packet of the next. `receive` gets the value that it selects. */
  defer(sql: string, receive?: (value: string) => void): void;
  query(sql: string, bindings?: readonly unknown[]): Work<Row[]>;
  /** Runs statements that may fail without aborting the transaction. */
  attempt(statements: readonly string[]): Work<void>;
  /** Keeps what has been done so far, whether or not the next statement fails. */
  release(): void;
  /** Undoes the statement that has just failed. */
  fallBack(): void;
}

/** Resolves to the server's error, if the statements fail. */
export function* failureOfAttempt(
  connection: ClockConnection,
  statements: string[],
): Work<{ code?: string } | undefined> {
  connection.release();
  try {
    yield* connection.attempt(statements);
    return undefined;
  } catch (error) {
    if (error instanceof TransactionLost) throw error;
    return error as { code?: string };
  } finally {
    connection.release();
  }
}
