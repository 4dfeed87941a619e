const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const knex2 = require('knex2');
const { workerConfig } = require('knex-sandbox');
const sinon = require('sinon');
const { ALL_DRIVERS, MAIN_DRIVERS, using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { databaseOf, describeProject, until } = require('./project');

const SEEDED = ['seed@example.com'];
const emailsOf = (db) => db('users').orderBy('id').pluck('email');
const suffixes = async (project) => (await project.databases()).map((name) => name.split('_').at(-1));

describeProject(ALL_DRIVERS, 'workerConfig', (on) => {
  it('migrates once for workers that start together, gives each a copy, and lets them exit', async () => {
    const { project } = on;
    const workers = [project.start(), project.start(), project.start()];
    await Promise.all(
      workers.map((worker) =>
        worker.ask((db) =>
          db('users')
            .insert({ email: 'same' })
            .then(() => 0),
        ),
      ),
    );

    for (const worker of workers) expect(await worker.emails()).to.deep.equal([...SEEDED, 'same']);
    expect(project.runs).to.equal(1);
    expect(await suffixes(project))
      .to.include('t1')
      .and.have.length(4);
    expect(await Promise.all(workers.map((worker) => worker.finish()))).to.deep.equal([0, 0, 0]);
  });

  it("reuses the template and a killed worker's database, without what that worker left in it", async () => {
    const { project } = on;
    const killed = project.start();
    const name = await killed.database();
    await killed.ask(async (db) => {
      await db('users').insert({ email: 'left@example.com' });
      await db('users').where({ id: 1 }).del();
      await db.schema.createTable('extra', (table) => table.integer('id'));
    });
    await killed.kill();
    await project.settle();

    const next = await project.run(async (db) => {
      await db('users').insert({ email: 'new' });
      return [await db('users').orderBy('id'), await db.schema.hasTable('extra')];
    });

    const users = [
      { id: 1, email: SEEDED[0] },
      { id: 2, email: 'new' },
    ];
    expect(next).to.deep.equal({ name, value: [users, false] });
    expect(project.runs).to.equal(1);
  });
});

describeProject(MAIN_DRIVERS, 'workerConfig', (on) => {
  it('does nothing before the first query, and keeps the rest of the config', async () => {
    const { project } = on;
    const connection = sinon.spy(() => project.config.connection);
    const config = workerConfig(Object.freeze({ ...project.config, connection, pool: { max: 1, min: 0 } }));
    await using(config, () => {});
    expect(connection.called).to.equal(false);
    expect(config).to.include({ client: on.client, migrations: project.config.migrations });
    expect(config.pool).to.include({ max: 1, min: 0 });
  });

  it('gives every instance in a process the same database, also on knex 2', async () => {
    const { project } = on;
    await using(workerConfig(project.config), (db) => db('users').insert({ email: 'mine' }));
    const old = knex2(workerConfig(workerConfig(project.config)));
    expect(await emailsOf(old).finally(() => old.destroy())).to.deep.equal([...SEEDED, 'mine']);
  });

  it('rebuilds when a migration, a seed or a file beside them changes, and removes the old databases', async () => {
    const { project } = on;
    await project.run();
    fs.utimesSync(path.join(project.root, 'seeds/users.js'), 1, 1);
    await project.run();
    expect(project.runs).to.equal(1);

    project.seed('deed@example.com');
    expect((await project.run()).value).to.deep.equal(['deed@example.com']);
    project.migration(
      '2_row',
      "await knex('users').insert(JSON.parse(require('fs').readFileSync(__dirname + '/data/row.json')));",
    );
    project.write('migrations/data/row.json', '{ "email": "a" }');
    expect((await project.run()).value).to.deep.equal(['a', 'deed@example.com']);
    project.write('migrations/data/row.json', '{ "email": "b" }');
    expect((await project.run()).value).to.deep.equal(['b', 'deed@example.com']);
    expect(await suffixes(project)).to.deep.equal(['t1', 'w1']);
  });

  it('loads a changed file again in a process that has loaded it', async () => {
    const { project } = on;
    await using(workerConfig(project.config), emailsOf);
    project.seed('changed@example.com');
    expect(await using(workerConfig(project.config), emailsOf)).to.deep.equal(['changed@example.com']);
  });

  it('leaves a running shard on other migrations its database and its template', async () => {
    const { project } = on;
    const shard = project.start('workerConfig', {
      ...project.config,
      pool: { min: 0, idleTimeoutMillis: 1, reapIntervalMillis: 1 },
    });
    await shard.database();
    const before = await project.databases();
    project.seed('branch@example.com');
    expect((await project.run()).value).to.deep.equal(['branch@example.com']);
    expect(await project.databases()).to.include.members(before);
    expect(await shard.emails()).to.deep.equal(SEEDED);
  });

  it('fails every worker on a failed migration, leaves no template, and tries again', async () => {
    const { project } = on;
    project.migration(
      '2_flaky',
      "if (!require('fs').existsSync(__dirname + '/../mended')) throw new Error('no good');",
    );
    const workers = [project.start(), project.start()];
    for (const error of await Promise.all(workers.map((worker) => rejection(worker.emails())))) {
      expect(error.code).to.equal('KNEX_SANDBOX_MIGRATION_FAILED');
      expect(error.message).to.include('2_flaky.js').and.include('no good');
    }
    expect(await project.databases()).to.deep.equal([]);
    project.write('mended', '');
    expect(await workers[0].emails()).to.deep.equal(SEEDED);
  });

  it('rebuilds a template whose maker was killed half way', async () => {
    const { project } = on;
    project.migration('2_stuck', "if (!require('fs').existsSync(__dirname + '/../go')) await new Promise(() => {});");
    const killed = project.start();
    const failed = rejection(killed.emails());
    await until(() => project.runs === 1);
    const waiting = project.start();
    await killed.kill();
    project.write('go', '');
    await failed;

    expect(await waiting.emails()).to.deep.equal(SEEDED);
    expect(await suffixes(project)).to.deep.equal(['t1', 'w1']);
  });

  it('never uses or drops a database that it did not make, even under its own names', async () => {
    const { project } = on;
    await project.run();
    const names = await project.databases();
    for (const name of names) await project.drop(name).then(() => project.plant(name));

    expect((await project.run()).value).to.deep.equal(SEEDED);
    project.seed('sweep@example.com');
    await project.run();

    for (const name of names) expect(await project.inspect(name, (db) => db('precious'))).to.deep.equal([]);
    expect(await project.databases()).to.have.length(4);
  });

  it("waits for migrations beyond the config's time limits, which apply from then on", async () => {
    const { project } = on;
    project.migration('2_slow', 'await new Promise((resolve) => setTimeout(resolve, 1200));');
    const pool = { min: 0, max: 2, createTimeoutMillis: 1000 };
    await using(
      workerConfig({ ...project.config, acquireConnectionTimeout: 1000, pool, log: { warn() {} } }),
      async (db) => {
        expect(await emailsOf(db)).to.deep.equal(SEEDED);
        const held = [await db.transaction(), await db.transaction()];
        expect((await rejection(emailsOf(db))).name).to.equal('KnexTimeoutError');
        for (const trx of held) await trx.rollback();
      },
    );
  });

  it('migrates for each worker from a custom source, whose changes it cannot see', async () => {
    const { project } = on;
    const up = (db) => db.schema.createTable('custom', (table) => table.integer('id'));
    const migrationSource = {
      getMigrations: async () => ['custom'],
      getMigrationName: (name) => name,
      getMigration: async () => ({ up, down() {} }),
    };
    const config = { ...project.config, migrations: { migrationSource }, seeds: undefined };
    const name = await using(workerConfig(config), (db) => databaseOf(db, on.client));
    await using(workerConfig(config), (db) => db('custom').insert({ id: 1 }));
    expect(await project.inspect(name, (db) => db('custom'))).to.deep.equal([{ id: 1 }]);
    expect(await project.databases()).to.deep.equal([name]);
  });

  it('works under fake timers', async () => {
    const clock = sinon.useFakeTimers({
      now: Date.UTC(2001, 0),
      toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'],
    });
    const emails = await using(workerConfig(on.project.config), emailsOf).finally(() => clock.restore());
    expect(emails).to.deep.equal(SEEDED);
  });

  it("refuses a seed that queries the worker's own database, instead of hanging", async () => {
    const { project } = on;
    project.write('seeds/wrong.js', "exports.seed = (knex) => knex.userParams.app()('users');");
    const app = { db: undefined };
    const config = workerConfig({ ...project.config, userParams: { app: () => app.db }, log: { warn() {} } });
    const error = await using(config, (db) => rejection((app.db = db)('users')));
    expect(error.message).to.include("imports the application's knex instance");
  });
});
