const fs = require('node:fs');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const knex = require('knex');
const { createTestDatabase, workerConfig } = require('knex-sandbox');
const sinon = require('sinon');
const { ALL_DRIVERS } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { databaseOf, describeProject } = require('./project');

const opened = [];
const open = async (...args) => opened[opened.push(await createTestDatabase(...args)) - 1];
const destroyOpened = () => Promise.all(opened.splice(0).map((db) => db.destroy()));
const log = { warn() {} };

describe('createTestDatabase()', () => {
  afterEach(destroyOpened);

  it('is an empty SQLite in memory that nothing else sees', async () => {
    const [one, other] = [await open(), await open()];
    await one.raw('create table notes (id integer)');
    expect(one.client.driverName).to.equal('sqlite3');
    expect(await one.raw('pragma database_list')).to.deep.equal([{ seq: 0, name: 'main', file: '' }]);
    expect(await other('sqlite_master')).to.deep.equal([]);
  });

  for (const config of [undefined, { client: 'better-sqlite3' }]) {
    it(`enforces foreign keys on ${config?.client ?? 'the default driver'}`, async () => {
      const db = await open(config);
      await db.raw('create table parents (id integer primary key)');
      await db.raw('create table children (parent integer references parents)');
      expect((await rejection(db('children').insert({ parent: 1 }))).message).to.include('FOREIGN KEY');
    });
  }

  it('outlives a query that timed out', async () => {
    const db = await open();
    await db.raw('create table notes (id integer)');
    const slow = 'with recursive n(i) as (select 1 union all select i + 1 from n where i < 1e6) select count(*) from n';
    expect((await rejection(db.raw(slow).timeout(1))).name).to.equal('KnexTimeoutError');
    expect(await db('notes')).to.deep.equal([]);
  });
});

describeProject(['sqlite3', 'better-sqlite3'], 'createTestDatabase in memory', (on) => {
  afterEach(destroyOpened);

  it("is migrated and seeded, runs the config's afterCreate, and outlives the pool's limits", async () => {
    const afterCreate = sinon.spy((connection, done) => done());
    const pool = {
      min: 0,
      max: 5,
      idleTimeoutMillis: 1,
      reapIntervalMillis: 1,
      maxConnectionLifetimeMillis: 1,
      afterCreate,
    };
    const db = await open({ ...on.project.config, connection: ':memory:', pool });
    await sleep(50);
    const emails = await Promise.all([1, 2, 3].map(() => db('users').pluck('email')));
    expect(emails.flat()).to.deep.equal(Array(3).fill('seed@example.com'));
    expect(afterCreate.callCount).to.equal(1);
    expect(await on.project.databases()).to.deep.equal([]);
  });

  it('is the default for a config with migrations alone', async () => {
    const db = await open({ migrations: on.project.config.migrations });
    expect(await db('users')).to.deep.equal([]);
  });

  it("finds knex's usual folders for a config, and ignores them without one", async () => {
    const cwd = process.cwd();
    process.chdir(on.project.root);
    try {
      expect(await (await open({ client: on.client }))('users')).to.have.length(1);
      expect(await (await open())('sqlite_master')).to.deep.equal([]);
    } finally {
      process.chdir(cwd);
    }
  });
});

describeProject(ALL_DRIVERS, 'createTestDatabase(config)', (on) => {
  afterEach(destroyOpened);

  it('makes migrated and seeded databases, each private, and destroy() removes them', async () => {
    const { project } = on;
    const before = JSON.stringify(project.config);
    const [one, other] = await Promise.all([open(project.config), open(project.config)]);
    await one('users').insert({ email: 'one@example.com' });

    expect(await other('users').pluck('email')).to.deep.equal(['seed@example.com']);
    const names = [await databaseOf(one, on.client), await databaseOf(other, on.client)];
    expect(await project.databases()).to.have.members(names);
    expect(names[0]).to.include('knex_sandbox_');

    await one.destroy();
    expect(await project.databases()).to.deep.equal([names[1]]);
    await new Promise((resolve) => other.withUserParams({}).destroy(resolve));
    expect(await project.databases()).to.deep.equal([]);
    expect(JSON.stringify(project.config)).to.equal(before);
    expect(fs.readdirSync(project.root)).to.have.members(['migrations', 'runs', 'seeds']);
  });

  it('removes it while another connection has a transaction open', async () => {
    const db = await open(on.project.config);
    const other = knex({ ...on.project.config, connection: db.client.connectionSettings, log });
    const trx = await other.transaction();
    await trx('users').insert({ email: 'open@example.com' });
    await db.destroy();
    expect(await on.project.databases()).to.deep.equal([]);
    await trx.rollback().catch(() => {});
    await other.destroy();
  });

  it("leaves someone else's database that has taken its name", async () => {
    const { project } = on;
    const db = await open({ ...project.config, log });
    const [name] = await project.databases();
    await project.drop(name);
    await project.plant(name);
    await db.destroy();
    expect(await project.inspect(name, (other) => other('precious'))).to.deep.equal([]);
  });

  it('names a failed migration or seed, and leaves nothing', async () => {
    const { project } = on;
    project.migration('2_broken', "throw new Error('no good')");
    const error = await rejection(createTestDatabase({ ...project.config, log }));
    expect(error.code).to.equal('KNEX_SANDBOX_MIGRATION_FAILED');
    expect(error.message).to.include('2_broken.js').and.include('no good');
    expect(error.cause.message).to.equal('no good');

    fs.rmSync(path.join(project.root, 'migrations/2_broken.js'));
    project.write('seeds/wrong.js', "exports.seed = (knex) => knex('missing').del();");
    const seedError = await rejection(createTestDatabase(project.config));
    expect(seedError.code).to.equal('KNEX_SANDBOX_SEED_FAILED');
    expect(seedError.message).to.include('wrong.js');
    expect(await project.databases()).to.deep.equal([]);
  });

  it("removes a killed process's database, and not a live one's, even with no connection open", async () => {
    const { project } = on;
    const idle = { ...project.config, pool: { min: 0, idleTimeoutMillis: 1, reapIntervalMillis: 1 } };
    const [killed, alive] = [project.start('createTestDatabase'), project.start('createTestDatabase', idle)];
    const [, kept] = await Promise.all([killed.database(), alive.database()]);
    await killed.kill();
    await project.settle();

    await (await open(project.config)).destroy();

    expect(await project.databases()).to.deep.equal([kept]);
    expect(await alive.finish()).to.equal(0);
    expect(await project.databases()).to.deep.equal([]);
  });

  it("copies the template of a workerConfig's result", async () => {
    const { project } = on;
    const config = workerConfig(project.config);
    const [one, other] = [await open(config), await open(config)];
    await one('users').del();
    expect(await other('users')).to.have.length(1);
    expect(project.runs).to.equal(1);
    await destroyOpened();
    expect((await project.databases()).map((name) => name.slice(-3))).to.deep.equal(['_t1']);
  });
});
