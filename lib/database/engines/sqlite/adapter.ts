import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import type { Knex } from 'knex';
import { SandboxError } from '../../../support/errors';
import { driverNameOf } from '../../../dialects/common/engine';
import type { ServerAdapter, Settings } from '../common/server';
import { bareClient } from '../common/admin-connection';
import { fileOf, SqliteServer } from './server';
import { inMemory } from './memory';

const filenameOf = ({ filename }: Settings): string => (typeof filename === 'string' ? filename : '');

/** Each driver has a folder of its own: two copies of SQLite in one process do not see each other's locks. */
function folderOf(client: Knex.Config['client']): string {
  return path.join(os.tmpdir(), `knex-sandbox-${process.getuid?.() ?? 'user'}-${driverNameOf(bareClient(client))}`);
}

async function checkOwner(folder: string): Promise<void> {
  const { uid } = await fs.lstat(folder);
  if (uid === (process.getuid?.() ?? uid)) return;
  throw new SandboxError(
    'KNEX_SANDBOX_MISSING_PRIVILEGE',
    `The folder for test databases, ${folder}, belongs to another user. Remove it, or set TMPDIR to a folder of yours.`,
  );
}

export const sqliteServers: ServerAdapter = {
  identify: (settings) => ({ label: path.parse(filenameOf(settings)).name, identity: [filenameOf(settings)] }),
  async open(client, settings) {
    const folder = folderOf(client);
    await fs.mkdir(folder, { recursive: true, mode: 0o700 });
    await checkOwner(folder);
    const { nativeBinding } = (settings.options ?? {}) as Settings;
    return new SqliteServer(folder, client, { options: { nativeBinding } });
  },
  pointAt: (settings, name, client) => ({ ...settings, filename: fileOf(folderOf(client), name) }),
  placeholder: { filename: 'knex_sandbox_worker' },
  memory: {
    isAskedFor: (settings) => /^$|:memory:|[?&]mode=memory/.test(filenameOf(settings)),
    configure: inMemory,
  },
};
