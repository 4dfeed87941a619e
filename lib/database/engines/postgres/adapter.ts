import type { Knex } from 'knex';
import { SandboxError } from '../../../support/errors';
import type { ServerAdapter, Settings } from '../common/server';
import { cannotConnect } from '../common/errors';
import { AdminConnection } from '../common/admin-connection';
import { readUrl, urlWithDatabase } from '../common/url';
import { PostgresServer } from './server';

/** No such database, no CONNECT privilege on it, and no line for it in pg_hba.conf. */
const DATABASE_REFUSED = new Set<unknown>(['3D000', '42501', '28000']);

const userOf = (settings: Settings): unknown =>
  readUrl(settings.connectionString).user ?? settings.user ?? process.env.PGUSER;
const databaseOf = (settings: Settings): string | undefined =>
  readUrl(settings.connectionString).database ?? (settings.database as string | undefined) ?? process.env.PGDATABASE;

function pointAt(settings: Settings, database: string): Settings {
  const { connectionString } = settings;
  if (typeof connectionString !== 'string' || connectionString === '') return { ...settings, database };
  // pg lets the string overrule every other setting.
  const url = connectionString.startsWith('socket:') ? undefined : urlWithDatabase(connectionString, database);
  if (url) return { ...settings, database, connectionString: url };
  throw new SandboxError(
    'KNEX_SANDBOX_INVALID_ARGUMENT',
    'The database in this `connectionString` cannot be replaced, because it is not a postgres:// URL. ' +
      'Give `host`, `user` and `database` as separate settings.',
  );
}

/** Prefers `postgres`, so that the config's own database need not exist, and can be dropped while tests run. */
async function connect(client: Knex.Config['client'], settings: Settings): Promise<AdminConnection> {
  const own = { connectionTimeoutMillis: 10_000, ...settings, keepAlive: true, query_timeout: 0, types: undefined };
  const maintenance = pointAt(own, 'postgres');
  try {
    return await AdminConnection.open(client, maintenance).catch((error: { code?: unknown }) => {
      if (!DATABASE_REFUSED.has(error.code)) throw error;
      return AdminConnection.open(client, own);
    });
  } catch (error) {
    throw cannotConnect(error);
  }
}

export const postgresServers: ServerAdapter = {
  identify: (settings) => ({
    label: databaseOf(settings) ?? '',
    identity: [
      String(settings.connectionString).replace(/\/\/.*@|\?.*/g, ''),
      settings.host,
      settings.port,
      userOf(settings),
      databaseOf(settings),
    ],
  }),
  async open(client, settings) {
    const admin = await connect(client, settings);
    // Limits that suit the application are too short for copying a database, and for a session that only holds a lock.
    await admin.run(
      `select set_config(name, '0', false) from pg_settings
       where name in ('statement_timeout', 'lock_timeout', 'transaction_timeout', 'idle_session_timeout')`,
    );
    return new PostgresServer(admin, databaseOf(settings));
  },
  pointAt,
};
