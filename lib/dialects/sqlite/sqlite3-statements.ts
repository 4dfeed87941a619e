export type Callback = (this: unknown, error: unknown, value?: unknown) => void;
export type Method = 'run' | 'all' | 'get' | 'map' | 'exec';

type Prepared = Record<'run' | 'all', (values: unknown, done: Callback) => unknown> & {
  lastID?: number;
  changes?: number;
  finalize(): unknown;
};

export type Database = Record<Method, (sql: string, ...args: unknown[]) => unknown> & {
  prepare(sql: string, done: (error: unknown) => void): Prepared;
  close(...args: unknown[]): unknown;
  emit(event: string, error: unknown): void;
};

const MOST_KEPT = 200;
const LONGEST_KEPT = 2000;
// `run` takes one step, and would leave a statement that returns rows unfinished.
const REUSABLE = { all: /^(?:select|insert|update|delete)\b/, run: /^(?:insert|update|delete)\b(?![^]*returning)/i };

/**
 * Runs SQL as the driver's own methods do, but keeps plain statements prepared. That saves each a trip to the
 * thread pool, which is about what a scope adds to it. SQLite prepares one again by itself when the schema changes.
 */
export class Sqlite3Statements {
  readonly #real: Database;
  /** By method, number of values and text: with fewer values, a statement would keep those of its last run. */
  readonly #kept = new Map<string, Prepared>();

  constructor(real: Database) {
    this.#real = real;
    const close = real.close.bind(real);
    // A database does not close while it has statements.
    const value = (...args: unknown[]): unknown => (this.#finalizeAll(), close(...args));
    Object.defineProperty(real, 'close', { value, writable: true, configurable: true });
  }

  send(method: Method, sql: string, args: readonly unknown[], done: Callback): void {
    const [values] = args;
    const isPlain =
      (method === 'all' || method === 'run') &&
      args.length === 1 &&
      Array.isArray(values) &&
      sql.length <= LONGEST_KEPT;
    if (!isPlain || !REUSABLE[method].test(sql)) return void this.#real[method](sql, ...args, done);

    const key = `${method} ${values.length} ${sql}`;
    const statement = this.#kept.get(key) ?? this.#real.prepare(sql, (error) => error && done.call(undefined, error));
    // It is kept only while it is idle and sound.
    this.#kept.delete(key);
    statement[method](values, (error, rows) => {
      if (error) statement.finalize();
      else this.#keep(key, statement);
      done.call({ sql, lastID: statement.lastID, changes: statement.changes }, error, rows);
    });
  }

  #keep(key: string, statement: Prepared): void {
    if (this.#kept.size >= MOST_KEPT) this.#finalizeAll();
    this.#kept.set(key, statement);
  }

  #finalizeAll(): void {
    for (const statement of this.#kept.values()) statement.finalize();
    this.#kept.clear();
  }
}
