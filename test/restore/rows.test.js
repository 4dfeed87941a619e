const { expect } = require('chai');
const fc = require('fast-check');
const knex = require('knex');
const sinon = require('sinon');
const { withRestore } = require('knex-sandbox');
const { using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const {
  ALL_DRIVERS,
  ONE_PER_ENGINE,
  auditUsers,
  describeFresh,
  dump,
  run,
  seedShop,
  startProcess,
} = require('./support');

describeFresh(ALL_DRIVERS, 'withRestore', (on) => {
  beforeEach(() => seedShop(on.db));

  it('really commits, and puts back rows changed by statements, cascades, triggers and other connections', async () => {
    const { db } = on;
    await auditUsers(on);
    const before = await dump(on);
    for (let round = 0; round < 2; round++) {
      const result = await withRestore(db, async () => {
        await db('users').insert({ email: 'cy' });
        await db('users').where('email', 'ann').del();
        await using(on.config, async (other) => {
          await other('users').where('email', 'bob').update({ email: 'ann' });
          expect(await other('users').orderBy('id').pluck('id')).to.eql([2, 3]);
        });
        expect(await db('audit').where('note', 'fired')).to.have.length(3);
        expect(await db('posts').pluck('title')).to.eql(['second']);
        return 'done';
      });
      expect(result).to.equal('done');
      expect(await dump(on)).to.eql(before);
    }
  });

  it('restores after a test that throws, and passes its error on', async () => {
    const before = await dump(on);
    const error = new Error('failed');
    const failing = withRestore(on.db, async () => {
      await on.db('posts').truncate();
      throw error;
    });
    expect(await rejection(failing)).to.equal(error);
    expect(await dump(on)).to.eql(before);
  });

  it('restores after the test has destroyed its instance', async () => {
    const before = await dump(on);
    await withRestore(on.db, async () => {
      await on.db('users').del();
      await on.db.destroy();
    });
    expect(await dump(on)).to.eql(before);
  });

  it('works with a pool of one, name mapping and fake timers, and fires no query event', async () => {
    const before = await dump(on);
    const config = {
      ...on.config,
      pool: { ...on.config.pool, min: 1, max: 1 },
      wrapIdentifier: (name, wrap) => wrap(name.toLowerCase()),
      postProcessResponse: () => 'mapped',
    };
    const seen = [];
    await using(config, async (db) => {
      await db.raw('select 1');
      db.on('query', ({ sql }) => seen.push(sql));
      const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'setInterval', 'Date', 'performance', 'hrtime'] });
      await withRestore(db, () => db('USERS').del()).finally(() => clock.restore());
    });
    expect(seen).to.have.length(1);
    expect(await dump(on)).to.eql(before);
  });
});

describeFresh(ONE_PER_ENGINE, 'withRestore, on rows', (on) => {
  it('takes what was done between two tests into the next baseline', async () => {
    const { db } = on;
    await seedShop(db);
    await withRestore(db, () => db('users').del());
    await using(on.config, (other) => other('users').where('id', 1).update({ balance: 7 }));
    await withRestore(db, () => db('users').del());
    expect(await db('users').where('id', 1).pluck('balance')).to.eql([7]);
    await db.schema.alterTable('users', (t) => t.string('nick').defaultTo('n'));
    const before = await dump(on);
    await withRestore(db, () => db('users').update({ nick: 'm' }));
    expect(await dump(on)).to.eql(before);
  });

  it('gives rows back in the order in which they were', async () => {
    const { db } = on;
    await seedShop(db);
    await withRestore(db, () => db('users').where('id', 1).update({ balance: 100 }));
    expect((await db('users')).map(({ id }) => id)).to.eql([1, 2]);
  });

  it('copes with a cycle of foreign keys that may not be null', async () => {
    const { db, engine } = on;
    const key = (table, other) =>
      `alter table ${table} add foreign key (other) references ${other} (id) on delete cascade`;
    const inline = (other) =>
      engine === 'sqlite' ? `references ${other} on delete cascade deferrable initially deferred` : '';
    await run(db, `create table a (id int primary key, other int not null ${inline('b')})`);
    await run(db, `create table b (id int primary key, other int not null ${inline('a')})`);
    await db.transaction((trx) =>
      run(trx, 'insert into a values (1, 1), (2, 2)', 'insert into b values (1, 2), (2, 1)'),
    );
    if (engine !== 'sqlite') await run(db, key('a', 'b'), key('b', 'a'));
    const before = await dump(on);
    await withRestore(db, () => db('a').where('id', 1).del());
    expect(await dump(on)).to.eql(before);
    const { code, message } = await rejection(db('a').insert({ id: 3, other: 9 }));
    expect(`${code} ${message}`).to.match(/foreign key|ER_NO_REFERENCED_ROW/i);
  });

  it('copes with odd names and generated columns', async () => {
    const { db, engine } = on;
    const quote = (name) =>
      engine === 'mysql' ? `\`${name.replaceAll('`', '``')}\`` : `"${name.replaceAll('"', '""')}"`;
    const [table, column] = [quote('Odd. "na`me\' $1 \\ é'), quote("se'lect, :x %s")];
    await run(
      db,
      `create table ${table} (${column} int, line int, size int, twice int generated always as (${column} * 2) stored)`,
      `insert into ${table} (${column}, line) values (1, 5), (2, 6)`,
    );
    const before = await dump(on);
    await withRestore(db, () => run(db, `update ${table} set ${column} = 9`));
    await withRestore(db, () => run(db, `insert into ${table} (${column}) values (3)`));
    expect(await dump(on)).to.eql(before);
  });

  it('undoes any series of writes', async () => {
    const { db } = on;
    await seedShop(db);
    const before = await dump(on);
    const id = fc.integer({ min: 1, max: 4 });
    const text = fc.constantFrom('ann', 'bob', 'ANN', 'same', 'same ', '', null);
    const write = fc.oneof(
      text.map((email) => () => db('users').insert({ email })),
      fc.tuple(id, text).map(
        ([id, email]) =>
          () =>
            db('users').where({ id }).update({ email }),
      ),
      id.map((id) => () => db('users').where({ id }).del()),
      id.map((user_id) => () => db('posts').insert({ user_id })),
      id.map((user_id) => () => db('posts').update({ user_id })),
      text.map((note) => () => db('audit').insert({ note })),
      text.map((note) => () => db('audit').where({ note }).del()),
      text.map((note) => () => db('audit').where('note', 'same').update({ note })),
    );
    const property = fc.asyncProperty(fc.array(write, { maxLength: 8 }), async (writes) => {
      await withRestore(db, async () => {
        for (const each of writes) await each().catch(() => 'a constraint refused it');
      });
      expect(await dump(on)).to.eql(before);
    });
    await fc.assert(property, { numRuns: 15 });
  });

  it('sees every way of writing to a big table', async () => {
    const { db, engine } = on;
    await seedShop(db);
    await db.batchInsert(
      'posts',
      Array.from({ length: 1500 }, (_, n) => ({ user_id: 2, title: `t${n}` })),
      500,
    );
    await db.batchInsert(
      'audit',
      Array.from({ length: 1500 }, (_, n) => ({ note: `n${n % 700}` })),
      500,
    );
    const before = await dump(on);
    let other;
    const writes = [
      () => db('posts').where('id', 900).update({ title: 'edited' }),
      () => db('users').where('id', 1).del(),
      () => db('audit').insert({ note: 'n3' }),
      () => db('posts').truncate(),
      () => run(db, 'insert into audit select * from audit'),
      () => using(on.config, (instance) => instance('audit').where('note', 'n5').del()),
      async () =>
        (other = await startProcess(on, ["update posts set title = 'a' where id < 9", 'delete from audit'], {
          restoring: false,
        })),
    ];
    try {
      for (const write of writes) {
        // InnoDB's times vouch only for a table that has been quiet for a while.
        if (engine === 'mysql' && [0, 1, 3].includes(writes.indexOf(write))) await db.raw('do sleep(2)');
        await withRestore(db, () => {});
        await withRestore(db, write);
        expect(await dump(on), String(write)).to.eql(before);
      }
    } finally {
      await other?.kill();
    }
    await db('posts').where('id', 5).update({ title: 'kept' });
    await withRestore(db, () => db('posts').del());
    expect(await db('posts').where('id', 5).pluck('title')).to.eql(['kept']);
  });
});

for (const client of ['sqlite3', 'better-sqlite3']) {
  describe(`withRestore in memory (${client})`, () => {
    it('restores rows, ids and schema', async () => {
      const db = knex({ client, connection: { filename: ':memory:' }, useNullAsDefault: true });
      try {
        await seedShop(db);
        const before = [await db('users'), await db('sqlite_master').pluck('name'), await db('sqlite_sequence')];
        await withRestore(db, async () => {
          await db('users').insert({ email: 'cy' });
          await db.schema.createTable('extra', (t) => t.increments());
        });
        expect([await db('users'), await db('sqlite_master').pluck('name'), await db('sqlite_sequence')]).to.eql(
          before,
        );
      } finally {
        await db.destroy();
      }
    });
  });
}
