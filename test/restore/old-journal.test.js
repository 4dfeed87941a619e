// The fixtures are journals in format 1, as release a7c9a51 wrote them.
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const zlib = require('node:zlib');
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { describeOn } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');
const { ONE_PER_ENGINE, dump, majorVersion, run, takeSavedRows } = require('./support');

/** A journal knows its tables by oid or inode, which differ in this copy of its database. Nothing else is touched. */
async function withLocalIds(text, { db, engine, config }) {
  const manifest = JSON.parse(text);
  const schema = JSON.parse(zlib.inflateSync(Buffer.from(manifest.schema, 'base64')));
  if (engine === 'sqlite') {
    const { ino, birthtimeMs } = fs.statSync(config.connection.filename);
    const root = fs.statSync(path.parse(process.execPath).root);
    for (const table of schema.tables)
      table.id = ['main', ino, root.birthtimeMs === root.ctimeMs ? '' : birthtimeMs].join(' ');
  }
  if (engine === 'postgres') {
    const oids = new Map();
    for (const [label, { identity }] of Object.entries(schema.objects)) {
      const [kind, name] = label.split(' ');
      if (kind === 'table' || kind === 'sequence')
        oids.set(identity.id, (await db.first(db.raw('?::regclass::oid::text as oid', name))).oid);
      if (identity) identity.id = identity.id.replace(/^\d+/, (oid) => oids.get(oid) ?? oid);
    }
    for (const table of schema.tables) table.id = oids.get(table.id);
  }
  return JSON.stringify({ ...manifest, schema: zlib.deflateSync(JSON.stringify(schema)).toString('base64') });
}

/** Leaves the journal where that release kept it. */
async function plant(on, journal) {
  const { db, engine, config } = on;
  let folder = `${config.connection.filename}-knex-sandbox`;
  if (engine === 'mysql') {
    const { key } = await db.first(db.raw("concat_ws(' ', @@hostname, @@port, @@datadir, database()) as `key`"));
    folder = path.join(
      process.env.XDG_STATE_HOME,
      'knex-sandbox',
      createHash('sha256').update(key).digest('hex').slice(0, 32),
    );
    await run(db, "create procedure knex_sandbox_test_running() comment 'here' begin end");
  }
  for (const [name, stored] of Object.entries(journal)) {
    const text = name.includes('baseline') ? await withLocalIds(stored, on) : stored;
    if (engine === 'postgres') {
      const { id } = await db.first(db.raw('lo_from_bytea(0, ?) as id', [Buffer.from(text)]));
      await run(db, `comment on large object ${id} is '${name}'`);
    } else {
      fs.mkdirSync(folder, { recursive: true });
      fs.writeFileSync(path.join(folder, name), text);
    }
  }
}

describeOn(ONE_PER_ENGINE, 'withRestore recovers a journal in format 1', (on) => {
  const { setup, journal } = require(`./fixtures/journal-1/${on.client}.json`);
  const stateHome = process.env.XDG_STATE_HOME;
  const next = (options) => withRestore(on.db, () => {}, options);
  let baseline;
  before(async function () {
    // A journal has its server's own wording of each definition, and these came from PostgreSQL 15 and MariaDB.
    const version = on.engine === 'sqlite' ? 0 : await majorVersion(on);
    if (on.engine === 'postgres' ? version > 15 : version > 0) this.skip();
    process.env.XDG_STATE_HOME = fs.mkdtempSync(path.join(os.tmpdir(), 'state-'));
    on.admin = on.config;
    await run(on.db, ...setup);
    baseline = await dump(on);
  });
  after(() => {
    if (process.env.XDG_STATE_HOME === stateHome) return;
    fs.rmSync(process.env.XDG_STATE_HOME, { recursive: true });
    if (stateHome === undefined) delete process.env.XDG_STATE_HOME;
    else process.env.XDG_STATE_HOME = stateHome;
  });
  beforeEach(() => plant(on, journal));

  it('by itself, where only rows differ', async () => {
    await run(on.db, 'delete from users', "insert into users (email) values ('cy')");
    expect((await warningsOf(next)).map(takeSavedRows)).to.have.length(1);
    expect(await dump(on)).to.eql(baseline);
  });

  it('when told to, where the schema differs, and drops nothing of a kind that the format does not list', async () => {
    await run(on.db, 'drop view emails', 'drop table pages', 'create table extra (n int)');
    if (on.engine === 'postgres') await run(on.db, 'create schema archive; alter table visits set schema archive');
    expect((await rejection(next())).code).to.equal('KNEX_SANDBOX_RESTORE_UNFINISHED');
    await next({ ifUnfinished: 'restore' });
    expect(await dump(on)).to.eql(baseline);
    if (on.engine !== 'postgres') return;
    const { rows } = await on.db.raw(
      `select 1 === 1 as works from pg_largeobject_metadata where lo_get(oid) = 'theirs'`,
    );
    expect(rows).to.eql([{ works: true }]);
  });

  if (on.engine !== 'postgres') return;
  it('and does not take the half-made tables of its killed restore for a new database', async () => {
    await run(
      on.db,
      'drop table users, pages, rest cascade; create table users (); create table rest partition of visits default',
    );
    expect((await rejection(next())).code).to.equal('KNEX_SANDBOX_RESTORE_UNFINISHED');
    await next({ ifUnfinished: 'restore' });
    expect(await dump(on)).to.eql(baseline);
  });
});
