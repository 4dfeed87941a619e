import type { OuterTransaction } from './dialect';
import type { Driver, Fault } from './driver';
import type { Work } from './work';

export interface StoredColumn {
  /** Quoted. */
  readonly name: string;
  /** An expression that gives the column's value as an SQL literal, which the server itself has quoted. */
  readonly asLiteral: string;
  /** Part of the primary key. */
  readonly isKey: boolean;
  readonly isTimestamp: boolean;
}

export interface StoredTable {
  /** As `bareName` gives it. */
  readonly name: string;
  /** Qualified and quoted. */
  readonly path: string;
  /** Generated columns are left out. A view has none. */
  readonly columns: readonly StoredColumn[];
  /** Every row can be read, and writing one back does nothing that reading the tables would not show. */
  readonly canCopy: boolean;
  readonly hasTriggers: boolean;
  /** This user may switch its triggers off. */
  readonly canSilence: boolean;
}

/** What it takes on an engine to copy rows out of a table before a rollback, and to write them back after it. */
export interface RowCopying {
  /** The tables and views with these bare names. `schemas` are those that the statements have named. */
  describe(driver: Driver, names: readonly string[], schemas: readonly string[]): Work<StoredTable[]>;
  /** Goes after a select, to override any limit that the session has set. */
  readonly allRows: string;
  /** Goes before `values`, to let an insert give generated ids. */
  readonly givenIds: string;
  /** A condition: the column has the value that this literal was read from. */
  matches(column: StoredColumn, literal: string): string;
  deleteOne(table: StoredTable, condition: string): string;
  /** Runs a statement while `now()` is this timestamp, so that a trigger stamps a row as it did the first time. */
  atTime(literal: string, sql: string, driver: Driver, outer: OuterTransaction): Work<void>;
  withoutTriggers?<T>(driver: Driver, work: Work<T>): Work<T>;
  isForeignKeyError(error: unknown): boolean;
  /** A query for `ms`: how long the session's statements wait for a lock. It is null if they wait for ever. */
  readonly lockTimeout: string;
  /** A statement waits for rows that another transaction has inserted, although it cannot see them yet. */
  readonly waitsForNewRows: boolean;
  /** The error for writing a row that has changed since the transaction's snapshot, if the engine has one. */
  readonly staleWrite?: Fault;
}
