import { type Knex, knex } from 'knex';
import { clientOf, type KnexClient, type KnexConnection } from '../../../intercept/knex-internals';
import type { Settings } from './server';

export const SILENT: Knex.Logger = { warn() {}, error() {} };

/** The client that knex makes of a `client` option. It loads no driver and has no pool. */
export function bareClient(client: Knex.Config['client']): KnexClient {
  return clientOf(knex({ client, log: SILENT }));
}

/** One connection for our own statements. It is in no pool, so no timer closes it or keeps the process alive. */
export class AdminConnection {
  readonly #db: Knex;
  readonly connection: KnexConnection;

  private constructor(db: Knex, connection: KnexConnection) {
    this.#db = db;
    this.connection = connection;
  }

  static async open(client: Knex.Config['client'], settings: Settings): Promise<AdminConnection> {
    const db = knex({ client, connection: settings, log: SILENT });
    return new AdminConnection(db, await clientOf(db).pool!.creator!());
  }

  /** Resolves to whatever `knex.raw` does on this driver. */
  async run<Result>(sql: string, bindings?: readonly Knex.Value[]): Promise<Result> {
    const statement = bindings ? this.#db.raw(sql, bindings) : this.#db.raw(sql);
    return (await statement.connection(this.connection)) as Result;
  }

  async close(): Promise<void> {
    await clientOf(this.#db).destroyRawConnection(this.connection);
  }
}
