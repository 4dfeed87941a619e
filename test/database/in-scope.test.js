const { expect } = require('chai');
const knex = require('knex');
const { createTestDatabase, recordQueries, withRestore, withRollback, workerConfig } = require('knex-sandbox');
const { ALL_DRIVERS, using } = require('../support/databases');
const { describeProject } = require('./project');

const SEEDED = ['seed@example.com'];
const emailsOf = (db) => db('users').orderBy('id').pluck('email');
const addUser = (db) => db('users').insert({ email: 'test@example.com' });

describeProject(ALL_DRIVERS, 'test databases in a scope', (on) => {
  for (const [title, withScope] of Object.entries({ withRollback, withRestore })) {
    it(`${title}: a worker's database that a test's query sets off is kept, and its making is not recorded`, async () => {
      const { project } = on;
      await using(workerConfig(project.config), async (db) => {
        const { queries } = await withScope(() => recordQueries(() => addUser(db)));
        expect(queries.map(({ verb }) => verb)).to.deep.equal(['insert']);
      });
      const names = await project.databases();
      expect(names).to.have.length(2);
      for (const name of names) expect(await project.inspect(name, emailsOf)).to.deep.equal(SEEDED);
    });

    it(`${title}: a private database keeps its migrations and seeds, and loses the test's rows`, async () => {
      const { result: db, queries } = await withScope(async () => {
        const recording = await recordQueries(() => createTestDatabase(on.project.config));
        await addUser(recording.result);
        return recording;
      });
      const [name] = await on.project.databases();
      expect(await on.project.inspect(name, emailsOf).finally(() => db.destroy())).to.deep.equal(SEEDED);
      expect(queries).to.deep.equal([]);
    });

    it(`${title}: destroy() removes a private database that the scope has written to`, async () => {
      await withScope(async () => {
        const db = await createTestDatabase(on.project.config);
        await addUser(db);
        await db.destroy();
        if (withScope === withRollback) expect(await on.project.databases()).to.deep.equal([]);
      });
      expect(await on.project.databases()).to.deep.equal([]);
    });
  }

  it('gives the next worker a clean database after one was killed under withRestore', async () => {
    const killed = on.project.start();
    await killed.ask(
      (db) =>
        new Promise((written) => {
          const test = () =>
            db('users')
              .del()
              .then(written)
              .then(() => new Promise(() => {}));
          process.mainModule.require('knex-sandbox').withRestore(db, test);
        }),
    );
    await killed.kill();
    await on.project.settle();
    const { name, value } = await on.project.run((db) =>
      process.mainModule.require('knex-sandbox').withRestore(db, () => db('users').pluck('email')),
    );
    expect([name.slice(-2), value]).to.deep.equal(['w1', SEEDED]);
  });

  it('lets go of a destroyed database in nested scopes, and whichever instance pinned it', async () => {
    const db = await createTestDatabase(on.project.config);
    const other = knex({ ...on.project.config, connection: db.client.connectionSettings });
    await withRollback(async () => {
      await addUser(other);
      await withRollback(async () => {
        await db('users').del();
        await db.destroy();
      });
    }).finally(() => other.destroy());
    expect(await on.project.databases()).to.deep.equal([]);
  });
});

describeProject(['sqlite3', 'better-sqlite3'], 'a database in memory, made in a scope', (on) => {
  it("keeps its migrations and foreign keys, and loses the test's rows", async () => {
    const { migrations, seeds } = on.project.config;
    const db = await withRollback(async () => {
      const made = await createTestDatabase({ client: on.client, migrations, seeds });
      await addUser(made);
      return made;
    });
    expect(await emailsOf(db)).to.deep.equal(SEEDED);
    expect(await db.raw('pragma foreign_keys')).to.deep.equal([{ foreign_keys: 1 }]);
    await withRollback(db, () => addUser(db).then(() => db.destroy()));
  });
});
