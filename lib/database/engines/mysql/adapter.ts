import type { ServerAdapter, Settings } from '../common/server';
import { readUrl } from '../common/url';
import { MysqlServer } from './server';
import { MysqlAdminConnection } from './admin-connection';

const databaseOf = (settings: Settings): string | undefined =>
  (settings.database as string | undefined) || readUrl(settings.uri).database;

export const mysqlServers: ServerAdapter = {
  identify: (settings) => ({
    label: databaseOf(settings) ?? '',
    identity: [
      String(settings.uri).replace(/\/\/.*@|\?.*/g, ''),
      settings.socketPath,
      settings.host,
      settings.port,
      settings.user ?? readUrl(settings.uri).user,
      databaseOf(settings),
    ],
  }),
  open: async (client, settings) =>
    new MysqlServer(await MysqlAdminConnection.open(client, settings), databaseOf(settings)),
  // mysql2 lets `database` overrule the one in `uri`.
  pointAt: (settings, database) => ({ ...settings, database }),
};
