const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { ALL_DRIVERS, auditUsers, describeFresh, dump, run, seedShop } = require('./support');

const CHANGES = {
  'new tables with keys and rows': async (db) => {
    await db.schema.createTable('extra', (t) => {
      t.increments();
      t.integer('user_id').unsigned().references('users.id');
    });
    await db('extra').insert({ user_id: 1 });
  },
  'a new column, index and view': async (db) => {
    await db.schema.alterTable('users', (t) => t.string('nick').defaultTo('n').index());
    await run(db, 'create view nicks as select nick from users');
  },
  'a dropped table': (db) => db.schema.dropTable('posts'),
  'a dropped column': (db) => db.schema.alterTable('users', (t) => t.dropColumn('balance')),
  'a column dropped and added again': async (db) => {
    await db.schema.alterTable('users', (t) => t.dropColumn('balance'));
    await db.schema.alterTable('users', (t) => t.integer('balance').notNullable().defaultTo(0));
  },
  'a dropped constraint, and rows that break it': async (db) => {
    await db.schema.alterTable('users', (t) => t.dropUnique('email'));
    await db('users').update({ email: 'twin' });
  },
  'a new constraint that the baseline breaks': async (db) => {
    await db('audit').del();
    await db.schema.alterTable('audit', (t) => t.unique('note'));
  },
  'a renamed table': (db) => db.schema.renameTable('posts', 'articles'),
  'a renamed column': (db) => db.schema.alterTable('posts', (t) => t.renameColumn('title', 'heading')),
  'a changed type': (db) =>
    db.schema.alterTable('posts', (t) => t.string('title', 20).notNullable().defaultTo('x').alter()),
  'a dropped view': (db) => run(db, 'drop view rich'),
  'a dropped trigger': (db, engine) => run(db, `drop trigger on_update ${engine === 'postgres' ? 'on users' : ''}`),
};

describeFresh(
  ALL_DRIVERS.filter((client) => client !== 'mysql'),
  'withRestore, on the schema',
  (on) => {
    it('undoes each kind of change', async () => {
      const { db, engine } = on;
      await seedShop(db);
      await auditUsers(on, ['update']);
      const plain = await dump(on);
      for (const [name, change] of Object.entries(CHANGES)) {
        if (name === 'a dropped view') await run(db, 'create view rich as select email from users where id > 1');
        const before = name.includes('view') || name.includes('trigger') ? await dump(on) : plain;
        await withRestore(db, async () => {
          await change(db, engine);
          expect(await dump(on), name).not.to.eql(before);
        });
        expect(await dump(on), name).to.eql(before);
      }
    });

    it('shows the test no table of its own', async () => {
      await seedShop(on.db);
      const tables = (state) => Object.keys(state).sort();
      const before = tables(await dump(on));
      expect(tables(await withRestore(on.db, () => dump(on)))).to.eql(before);
    });
  },
);
