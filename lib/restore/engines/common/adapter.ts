// What an engine must do for a baseline to be taken and put back. `Schema` is stored in journals, so it is plain data.

/** Values by name: of tables' checksums, or of counters. */
export type Readings = ReadonlyMap<string, string>;

export interface Column {
  /** Quoted for SQL. */
  name: string;
  /** What the engine must know to turn this column's part of a row into a literal. */
  encoding?: string;
  /** Set on the columns of the primary key, where `hasInexactText` needs them. */
  isKey?: boolean;
  /** Its text leaves out part of what some values are. */
  hasInexactText?: boolean;
}

export interface Table {
  /** For people, and unique in the database. */
  name: string;
  /** Differs once the table has been made anew, where the engine can tell. */
  id?: string;
  /** The table as INSERT names it. */
  target: string;
  /** The table as FROM names it. */
  source: string;
  /** The columns that can be written. */
  columns: Column[];
  /** SQL for a row's exact values as one text. The server makes it, so no driver setting can round or convert it. */
  rowText: string;
  /** SQL for roughly a row's size in bytes. */
  rowSize: string;
  /** A query without ORDER BY gives its rows in an order that does not depend on when they were written. */
  hasFixedOrder?: boolean;
  /** One of its columns has, so a row that is written again may not be what it was. */
  hasInexactText?: boolean;
}

/** One part of a schema. A change that its statements cannot undo is reported. */
export interface SchemaObject {
  definition: string;
  drop?: string;
  create?: string[];
  /** Puts this definition in place of another, without a drop. */
  alter?: string[];
  /** Its `alter` drops it and makes it again. */
  isRemadeByAlter?: boolean;
  /** Made only once the rows are back, because other rows could break it or it could change them. */
  afterRows?: boolean;
  /**
   * Survives a rename or a move. The `statement` of the renamed object, followed by the `name` of the original, undoes
   * a rename. Its `move`, followed by the original's schema, undoes a move.
   */
  identity?: { id: string; statement: string; name: string; move?: string };
  /** Where the engine's catalog has it, if dropping another object could take it along. */
  address?: string;
  /** Dropping it loses rows or values. */
  holdsData?: boolean;
  /** The first journal format that lists objects of its kind, if that is not 1. */
  since?: number;
}

/** The format of the journals that we write. Objects' labels and definitions must stay as every earlier one has them. */
export const JOURNAL_FORMAT = 2;

export interface Schema {
  /** Set on a schema that was read from a journal. */
  format?: number;
  /** By kind and name, as in `index users_email`, in an order in which they can be made. */
  objects: Record<string, SchemaObject>;
  tables: Table[];
}

export interface TableChange {
  table: Table;
  /** Every copy of these rows goes. */
  remove: readonly string[] | 'all';
  insert: readonly string[];
  /** The baseline's rows that their text does not give exactly. */
  inexactRows?: readonly string[];
}

export interface WriteResult {
  /** What could not be put back, in words. */
  leftovers?: string[];
  /** Tables in which a value went back as something else. */
  inexactTables?: Table[];
  /** It ran schema statements that may have left the schema different, or made an event trigger write rows. */
  mayHaveSideEffects?: boolean;
}

export interface Survey {
  /** A table whose checksum is as it was holds the rows that it held, so long as the schema is as it was too. */
  checksums: Readings;
  /** Sequences, and any other state that is not rows. */
  counters: Readings;
}

/** Keeps a baseline where it outlives the process. Its manifest is there only while a test runs. */
export interface Journal {
  /** What a run that did not finish left: its manifest, or only word of where that is. */
  pending(): Promise<{ manifest: string } | { elsewhere: string } | undefined>;
  begin(manifest: string): Promise<void>;
  /** Replaces the manifest with what `change` makes of it, which is no shorter. A kill leaves one or the other. */
  amend(change: (manifest: string) => string): Promise<void>;
  end(): Promise<void>;
  /** Parts hold the rows of big tables. They stay from test to test. */
  parts(): Promise<string[]>;
  readPart(name: string): Promise<string>;
  writePart(name: string, text: string): Promise<void>;
  removePart(name: string): Promise<void>;
}

export interface DatabaseName {
  name: string;
  /** Another way in which users may name it. */
  path?: string;
}

export interface RestoreAdapter {
  /** Known once `names` has run. A database in memory ends with the process, and has none. */
  readonly journal: Journal | undefined;
  /** Whether it keeps a connection open between tests. */
  readonly holdsConnection: boolean;
  /** Whether a table that a restore makes again gets another `id`. */
  readonly renewsTableIds: boolean;
  /** Runs work that reads or writes the database. No connection of the application is held outside it. */
  visit<T>(work: () => Promise<T>): Promise<T>;
  /** The databases that a restore would rewrite. One that lives in memory has no name, and is left out. */
  names(): Promise<DatabaseName[]>;
  /** Takes a lock that ends with the process, without waiting. */
  tryLock(): Promise<boolean>;
  unlock(): Promise<void>;
  /** The same object as last time, if the engine can tell cheaply that nothing has changed. */
  schema(): Promise<Schema>;
  /** Why this user could not put the latest schema's rows back, and what to do about it. */
  obstacle(): Promise<string | undefined>;
  /** Covers the tables of the latest schema. */
  survey(): Promise<Survey>;
  checksums(tables: readonly Table[]): Promise<Readings>;
  /** Runs a query over these tables, with every row in sight. */
  select(sql: string, tables: readonly Table[]): Promise<string[][]>;
  /** Makes a select, which may have a limit, fit to be one term of a union. */
  unionTerm(select: string): string;
  /** Which of these rows, the table's present ones, their text does not give exactly. */
  inexactRows?(table: Table, rows: readonly string[]): Promise<string[]>;
  inserts(table: Table, rows: readonly string[]): string[];
  /** Changes rows in one transaction, with no trigger or cascade, and moves counters from `now` to `wanted`. */
  write(changes: readonly TableChange[], wanted: Readings, now: Readings): Promise<WriteResult>;
  /** Runs a schema object's statements. It fails, and does nothing, if one of `spare` (labels by address) would go. */
  define(statements: readonly string[], spare?: Readonly<Record<string, string>>): Promise<void>;
  isLockTimeout(error: unknown): boolean;
  isConnected(): Promise<boolean>;
  /** For when the pool has been destroyed. Says whether the database has gone too, and if so removes the journal. */
  forgetIfGone(): Promise<boolean>;
  close(): Promise<void>;
}

/** How long a restore waits for a lock that another connection holds. */
export const LOCK_WAIT_SECONDS = 3;

/** From this many rows on, asking the engine whether a table was written costs less than reading it. */
export const BIG_TABLE_ROWS = 1000;
