import type { Socket } from 'node:net';
import type { Knex } from 'knex';
import { driverNameOf } from '../../../dialects/common/engine';
import { backQuoted } from '../../../dialects/common/quote';
import type { Settings } from '../common/server';
import { cannotConnect, missingPrivilege } from '../common/errors';
import { NAME_TAG } from '../common/mark';
import { bareClient, AdminConnection } from '../common/admin-connection';
import { urlWithDatabase } from '../common/url';
import { watchSocket } from './socket';

/** Access denied: to a database, a table, a column and a routine. */
const DENIED = new Set<unknown>([1044, 1142, 1143, 1370]);

/** Settings that would choose a database, or change how statements are sent and rows are read. */
const IGNORED = new Set([
  ...['database', 'collation', 'charsetNumber', 'queryFormat', 'namedPlaceholders', 'typeCast'],
  ...['rowsAsArray', 'nestTables', 'metaAsArray', 'socketTimeout', 'queryTimeout'],
]);

/** Lenient, so that whatever a template holds can be copied, and an id of 0 stays 0. */
export const COPY_MODE = 'NO_AUTO_VALUE_ON_ZERO';

export class MysqlAdminConnection {
  readonly #admin: AdminConnection;
  readonly socket: Socket | undefined;

  private constructor(admin: AdminConnection, socket: Socket | undefined) {
    this.#admin = admin;
    this.socket = socket;
  }

  static async open(client: Knex.Config['client'], settings: Settings): Promise<MysqlAdminConnection> {
    const own = Object.fromEntries(Object.entries(settings).filter(([key]) => !IGNORED.has(key)));
    if (typeof own.uri === 'string') own.uri = urlWithDatabase(own.uri, '');
    // The mysql driver fails on an insert whose id is past 2^53, unless told to expect one.
    const watch = watchSocket(driverNameOf(bareClient(client)), {
      ...own,
      charset: 'utf8mb4',
      supportBigNumbers: true,
    });
    const admin = await AdminConnection.open(client, watch.settings).catch((error: unknown) => {
      throw cannotConnect(error);
    });
    await admin.run(
      `set session sql_mode = '${COPY_MODE}', foreign_key_checks = 0, sql_safe_updates = 0, autocommit = 1,
         sql_quote_show_create = 1, lock_wait_timeout = 60, wait_timeout = 604800`,
    );
    return new MysqlAdminConnection(admin, watch.socketOf(admin.connection));
  }

  async rows<Row>(sql: string, bindings?: Knex.Value[]): Promise<Row[]> {
    return (await this.#admin.run<[Row[]]>(sql, bindings))[0];
  }

  /** Runs a statement on `database`, and names `privilege` if the server denies it. */
  async needing<Row>(privilege: string, database: string, sql: string): Promise<Row[]> {
    try {
      return await this.rows<Row>(sql);
    } catch (error) {
      if (!DENIED.has((error as { errno?: unknown }).errno)) throw error;
      const [account] = await this.rows<{ name: string }>('select current_user() as name');
      const grantee = String(account?.name).replace(/^(.*)@(.*)$/, "'$1'@'$2'");
      const pattern = `${database.slice(0, database.lastIndexOf(NAME_TAG))}${NAME_TAG}%`.replaceAll('_', '\\_');
      throw missingPrivilege(privilege, `GRANT ALL ON ${backQuoted(pattern)}.* TO ${grantee}`, error);
    }
  }

  close(): Promise<void> {
    return this.#admin.close();
  }
}
