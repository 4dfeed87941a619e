import { digest } from '../common/sql';

interface PgResult {
  rows: string[][];
}

export interface PgConnection {
  /** The server process, as the other end named it on connecting. A pooler makes one up. */
  processID?: number;
  query(config: object): Promise<PgResult | PgResult[]>;
}

// Keeps the application's type parsers out of it.
const AS_TEXT = { getTypeParser: () => String };

export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Our statements on a `pg` connection. Every value comes back as the server's text. */
export class PgExecutor {
  readonly #connection: PgConnection;

  constructor(connection: PgConnection) {
    this.#connection = connection;
  }

  /** Several statements are one transaction, and give the rows of the last. */
  query(text: string, values?: unknown[]): Promise<string[][]> {
    return this.#send({ text, values });
  }

  /** For a query that every test repeats, and that costs more to plan than to run. */
  prepared(text: string, values?: unknown[]): Promise<string[][]> {
    return this.#send({ text, values, name: `knex_sandbox_${digest(text)}` });
  }

  async value(text: string, values?: unknown[]): Promise<string | undefined> {
    return (await this.query(text, values))[0]?.[0];
  }

  async #send(config: object): Promise<string[][]> {
    const result = await this.#connection.query({ ...config, rowMode: 'array', types: AS_TEXT, binary: false });
    return [result].flat().at(-1)?.rows ?? [];
  }
}
