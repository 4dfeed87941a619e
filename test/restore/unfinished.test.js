const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const knex = require('knex');
const sinon = require('sinon');
const { withRestore } = require('knex-sandbox');
const { onServer } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');
const {
  ONE_PER_ENGINE,
  auditUsers,
  describeFresh,
  dump,
  run,
  seedShop,
  startProcess,
  takeSavedRows,
} = require('./support');

describeFresh(ONE_PER_ENGINE, 'withRestore after a run that did not finish', (on) => {
  beforeEach(() => seedShop(on.db));
  const killAfter = async (statements, options) => (await startProcess(on, statements, options)).kill();
  const next = (options) => withRestore(on.db, () => {}, options);

  it('mends the database, says so, and saves the rows that it replaced', async () => {
    await on.db.batchInsert(
      'audit',
      Array.from({ length: 1200 }, () => ({ note: String(Math.random()) })),
      400,
    );
    const before = await dump(on);
    await killAfter(['delete from audit', "insert into users (email) values ('cy')"]);
    const warnings = await warningsOf(next);
    expect(await dump(on)).to.eql(before);
    expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_RESTORE_RECOVERED']);
    expect(warnings[0].message).to.include('audit').and.include('users');
    expect(takeSavedRows(warnings[0])).to.match(/'cy'|x'6379'/);
    expect(await warningsOf(next)).to.eql([]);
  });

  if (on.engine === 'sqlite') {
    it('says so under a fake nextTick too', async () => {
      await killAfter(["insert into users (email) values ('cy')"]);
      const warnings = await warningsOf(() => {
        const clock = sinon.useFakeTimers({ toFake: ['nextTick'] });
        return next().finally(() => clock.restore());
      });
      expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_RESTORE_RECOVERED']);
      takeSavedRows(warnings[0]);
    });
  }

  it('makes again a trigger that the run had dropped', async () => {
    await auditUsers(on);
    const before = await dump(on);
    await killAfter([`drop trigger on_insert ${on.engine === 'postgres' ? 'on users' : ''}`]);
    expect((await warningsOf(next))[0].message).to.include('trigger on_insert');
    expect(await dump(on)).to.eql(before);
  });

  it('overwrites no later migration unless it is told to', async () => {
    const before = await dump(on);
    await killAfter(['delete from posts']);
    await on.db.schema.createTable('later', (t) => t.increments());
    const migrated = await dump(on);
    const error = await rejection(next());
    expect(error.code).to.equal('KNEX_SANDBOX_RESTORE_UNFINISHED');
    expect(error.message).to.match(/table \S*later was added.*rows of \S*posts changed/);
    expect(await dump(on)).to.eql(migrated);
    await next({ ifUnfinished: 'restore' });
    expect(await dump(on)).to.eql(before);
  });

  it('takes a migration of rows alone for one too, and can be told to keep it', async () => {
    await run(on.db, 'create table knex_migrations (name text)');
    await killAfter([]);
    await on.db('knex_migrations').insert({ name: 'backfill' });
    expect((await rejection(next())).message).to.include('knex_migrations');
    await next({ ifUnfinished: 'discard' });
    await next();
    expect(await on.db('knex_migrations')).to.eql([{ name: 'backfill' }]);
  });

  it('leaves alone a database that has been made anew', async () => {
    await killAfter(['delete from posts']);
    if (on.engine === 'postgres') await run(on.db, 'drop schema public cascade; create schema public');
    await on.db.destroy();
    if (on.engine === 'sqlite') fs.rmSync(on.config.connection.filename);
    if (on.engine === 'mysql')
      for (const verb of ['drop', 'create']) await onServer(on.client, `${verb} database ??`, [on.name]);
    on.db = knex(on.config);
    await seedShop(on.db);
    await on.db('users').update({ balance: 1 });
    const rebuilt = await dump(on);
    for (const warning of await warningsOf(next)) expect(takeSavedRows(warning)).to.include('posts');
    expect(await dump(on)).to.eql(rebuilt);
  });

  if (on.engine === 'mysql') {
    it('still has the baseline if the test dropped every routine, and the restore then failed', async () => {
      const before = await dump(on);
      let blocker;
      const test = async () => {
        await run(on.db, 'drop procedure knex_sandbox_test_running', 'delete from posts');
        blocker = await startProcess(on, ['lock tables posts read'], { restoring: false });
      };
      const error = await rejection(withRestore(on.db, test));
      await blocker.kill();
      expect(error.code).to.equal('KNEX_SANDBOX_RESTORE_FAILED');
      (await warningsOf(next)).forEach(takeSavedRows);
      expect(await dump(on)).to.eql(before);
    });

    it('says where the baseline is, if that is another machine', async () => {
      const XDG_STATE_HOME = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-'));
      await killAfter(['delete from posts'], { env: { XDG_STATE_HOME } });
      fs.rmSync(XDG_STATE_HOME, { recursive: true });
      expect((await rejection(next())).message).to.include(XDG_STATE_HOME);
      await next({ ifUnfinished: 'discard' });
    });
  }

  if (on.superuser) return;
  it('loses nothing when a restore fails on a lock', async () => {
    const before = await dump(on);
    let blocker;
    const error = await rejection(
      withRestore(on.db, async () => {
        await on.db('posts').del();
        await on.db('users').update({ balance: 1 });
        blocker = await startProcess(on, ['begin', 'update users set balance = 2'], { restoring: false });
      }),
    );
    await blocker.kill();
    expect(error.code).to.equal('KNEX_SANDBOX_RESTORE_FAILED');
    (await warningsOf(next)).forEach(takeSavedRows);
    expect(await dump(on)).to.eql(before);
  });
});
