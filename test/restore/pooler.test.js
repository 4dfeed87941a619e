const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { describeOn, using } = require('../support/databases');
const { rejection } = require('../support/rejection');

const PGBOUNCER = [...process.env.PATH.split(path.delimiter), '/usr/sbin']
  .map((folder) => path.join(folder, 'pgbouncer'))
  .find((file) => fs.existsSync(file));

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Runs `work` with an instance that reaches the database through a PgBouncer of its own. */
async function behindPooler({ config }, settings, work) {
  const { host, port = 5432, user, password, database } = config.connection;
  const listenPort = await freePort();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'pooler-'));
  fs.chmodSync(folder, 0o755);
  const file = path.join(folder, 'pgbouncer.ini');
  const server = `host=${host} port=${port} user=${user} ${password ? `password=${password}` : ''}`;
  const lines = ['[databases]', `${database} = ${server}`, '[pgbouncer]', 'auth_type = any', 'unix_socket_dir ='];
  fs.writeFileSync(
    file,
    [...lines, 'listen_addr = 127.0.0.1', `listen_port = ${listenPort}`, ...settings, ''].join('\n'),
  );
  // It refuses to run as root.
  const pooler = spawn(PGBOUNCER, [...(process.getuid() === 0 ? ['--user', 'nobody'] : []), file]);
  const exit = once(pooler, 'exit');
  try {
    let log = '';
    await new Promise((resolve, reject) => {
      pooler.stderr.on('data', (data) => {
        log += data;
        if (log.includes('process up')) resolve();
      });
      void exit.then(() => reject(new Error(`PgBouncer did not start: ${log}`)));
    });
    await using({ ...config, connection: { host: '127.0.0.1', port: listenPort, user, database } }, work);
  } finally {
    pooler.kill('SIGKILL');
    await exit;
    fs.rmSync(folder, { recursive: true });
  }
}

describeOn(['pg'], 'withRestore behind PgBouncer', (on) => {
  before(async function () {
    if (!PGBOUNCER && !process.env.CI) this.skip();
    expect(PGBOUNCER, 'the program pgbouncer').to.be.a('string');
    await on.db.raw('create table notes (n int); insert into notes values (1)');
  });

  for (const settings of [
    ['pool_mode = transaction'],
    ['pool_mode = transaction', 'server_round_robin = 1'],
    ['pool_mode = statement'],
  ]) {
    it(`refuses before the test, and leaves nothing behind, with ${settings.join(' and ')}`, () =>
      behindPooler(on, settings, async (db) => {
        // While one statement waits for this lock, the pooler must open a second session for the other.
        await on.db
          .transaction(async (trx) => {
            await trx.raw('lock table notes');
            const waiting = db('notes').then(() => {});
            while (
              (await trx('pg_locks').where({ granted: false, relation: trx.raw("'notes'::regclass") })).length === 0
            );
            await db.raw('select 1');
            return { waiting };
          })
          .then(({ waiting }) => waiting);
        const error = await rejection(withRestore(db, () => expect.fail('ran')));
        expect(error)
          .to.include({ code: 'KNEX_SANDBOX_CANNOT_RESTORE' })
          .and.match(/PgBouncer/);
        for (let session = 0; session < 2; session++)
          expect((await db.raw('show row_security')).rows).to.eql([{ row_security: 'on' }]);
        const here = on.db('pg_database').select('oid').where('datname', on.name);
        expect(await on.db('pg_locks').where({ locktype: 'advisory', database: here })).to.eql([]);
      }));
  }

  it('works in session mode', () =>
    behindPooler(on, ['pool_mode = session'], async (db) => {
      await withRestore(db, () => db.raw('delete from notes; create table extra ()'));
      expect([await on.db('notes'), await on.db.schema.hasTable('extra')]).to.eql([[{ n: 1 }], false]);
    }));
});
