import type { Knex } from 'knex';
import type { Column, RowValues, StoredRow, Table, TableName } from './schema';

/** Two ways onto one transaction. */
export interface InsertTransaction {
  /** For look-ups, which the application does not see. */
  readonly quiet: Knex;
  /** Sends a statement as the application would, and resolves to the driver's own response. */
  write(sql: string, bindings: readonly unknown[]): Promise<unknown>;
}

/** Why the database refused a row. */
export interface Refusal {
  /** The engine's words, without the statement. */
  readonly reason: string;
  readonly duplicate: boolean;
  /** The table and the columns at fault, where they are known without reading the reason. */
  readonly table?: string;
  readonly columns?: readonly string[];
}

export interface TableRows {
  readonly table: Table;
  readonly rows: readonly RowValues[];
}

/** The statements that switch a connection's checks of foreign keys. `isOn` selects a column named `checks`. */
export interface KeyCheckSwitch {
  readonly isOn: string;
  readonly turnOff: string;
  readonly turnOn: string;
  /** Selects a row if `turnOn` would do harm. The checks then come back on when the transaction ends. */
  readonly mustStayOff?: string;
}

/** What it takes to read a table's definition and to add rows to it, on one engine. */
export interface TableAdapter {
  readonly quote: (name: string) => string;
  select(quiet: Knex, sql: string, bindings?: readonly unknown[]): Promise<StoredRow[]>;
  /** A select of every table's `name`, and of its `schema` where it needs one. */
  readonly listTables: string;
  readTable(quiet: Knex, name: TableName): Promise<Table | undefined>;
  /** Resolves to the rows as stored, in the order given. */
  insert(transaction: InsertTransaction, table: Table, rows: readonly RowValues[]): Promise<StoredRow[]>;
  /**
   * How rows that point at each other get in: with the checks off, or in one statement, which resolves to the rows of
   * its last table.
   */
  readonly cycles:
    KeyCheckSwitch | ((transaction: InsertTransaction, parts: readonly TableRows[]) => Promise<StoredRow[]>);
  /** The next values of a counter, for rows that must know their own key. `last` is taken, but may not be stored yet. */
  nextCounts(quiet: Knex, table: Table, column: Column, count: number, last: unknown): Promise<unknown[]>;
  readRefusal(error: unknown): Refusal;
}
