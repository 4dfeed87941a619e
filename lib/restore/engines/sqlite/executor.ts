type Done = (error: Error | null, rows?: unknown[]) => void;

interface Sqlite3Connection {
  all(sql: string, done: Done): unknown;
  exec(sql: string, done: Done): unknown;
}

interface BetterConnection {
  prepare(sql: string): { all(): unknown[] };
  exec(sql: string): unknown;
  unsafeMode(on: boolean): unknown;
}

export type SqliteConnection = Sqlite3Connection | BetterConnection;

const CACHED_STATEMENTS = 16;

export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Our statements on a connection of either driver. Every value comes back as text. */
export class SqliteExecutor {
  readonly connection: SqliteConnection;
  readonly #statements = new Map<string, { all(): unknown[] }>();

  constructor(connection: SqliteConnection) {
    this.connection = connection;
  }

  /** The columns must differ in name, and only the first may be named by a number. */
  async query(sql: string): Promise<string[][]> {
    const { connection } = this;
    const rows =
      'unsafeMode' in connection
        ? this.#prepare(connection, sql).all()
        : await call((done) => connection.all(sql, done));
    return rows.map((row) => Object.values(row as object).map((value) => String(value ?? '')));
  }

  async value(sql: string): Promise<string | undefined> {
    return (await this.query(sql))[0]?.[0];
  }

  async run(statements: readonly string[]): Promise<void> {
    const { connection } = this;
    // One at a time: a stored definition may end in a comment, and would take in whatever came after it.
    for (const sql of statements) {
      if ('unsafeMode' in connection) connection.exec(sql);
      else await call((done) => connection.exec(sql, done));
    }
  }

  /** better-sqlite3 guards the tables behind a virtual table. */
  async unguarded(table: string, work: () => Promise<void>): Promise<void> {
    const { connection } = this;
    const isGuarded = await this.run([`explain delete from ${table}`]).then(
      () => false,
      () => true,
    );
    if (!isGuarded || !('unsafeMode' in connection)) return work();
    connection.unsafeMode(true);
    await work().finally(() => connection.unsafeMode(false));
  }

  #prepare(connection: BetterConnection, sql: string): { all(): unknown[] } {
    // Some pragmas take their value when they are prepared.
    if (sql.startsWith('pragma')) return connection.prepare(sql);
    const statement = this.#statements.get(sql) ?? connection.prepare(sql);
    this.#statements.delete(sql);
    this.#statements.set(sql, statement);
    const [oldest = ''] = this.#statements.keys();
    if (this.#statements.size > CACHED_STATEMENTS) this.#statements.delete(oldest);
    return statement;
  }
}

function call(start: (done: Done) => unknown): Promise<unknown[]> {
  return new Promise((resolve, reject) => start((error, rows = []) => (error ? reject(error) : resolve(rows))));
}
