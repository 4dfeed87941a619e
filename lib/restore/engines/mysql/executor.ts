export interface MysqlConnection {
  query(options: object, done: (error: Error | null, rows: unknown) => void): unknown;
}

export type MysqlRow = Record<string, string>;

// Overrides whatever the application set, on all three drivers.
const AS_TEXT = {
  rowsAsArray: false,
  nestTables: false,
  namedPlaceholders: false,
  typeCast: (field: { string(encoding: string): string | null }) => field.string('utf8'),
};
const DEFINES = /^(?:create|alter|drop) /i;

/** For our own sql_mode, in which a backslash escapes. */
export function literal(text: string): string {
  return `'${text.replace(/['\\]/g, '$&$&')}'`;
}

export function errnoOf(error: unknown): number | undefined {
  return (error as { errno?: number }).errno;
}

/** Our statements on a MySQL connection. Every value comes back as the server's text. */
export class MysqlExecutor {
  /** How many schema statements have succeeded here. */
  definitions = 0;
  readonly #connection: MysqlConnection;

  constructor(connection: MysqlConnection) {
    this.#connection = connection;
  }

  query(sql: string): Promise<MysqlRow[]> {
    return new Promise((resolve, reject) => {
      this.#connection.query({ sql, ...AS_TEXT }, (error, rows) => {
        if (error) return reject(error);
        if (DEFINES.test(sql)) this.definitions++;
        resolve(Array.isArray(rows) ? (rows as MysqlRow[]) : []);
      });
    });
  }

  /** Rows as lists. Their columns must differ in name, and only the first may be named by a number. */
  async lists(sql: string): Promise<string[][]> {
    return (await this.query(sql)).map((row) => Object.values(row));
  }

  async value(sql: string): Promise<string | undefined> {
    return (await this.lists(sql))[0]?.[0];
  }
}
