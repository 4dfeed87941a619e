// What others have committed beside a transaction is still there, exactly, after its rollback.
const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { gate, here, outcome, undone } = require('../support/application');
const { committed, describeLibrary, log } = require('../support/library');
const { rejection } = require('../support/rejection');

const SCHEMA = {
  postgres: [
    `create table things (id int generated always as identity primary key, token text default md5(random()::text),
      made timestamptz default clock_timestamp(), body jsonb, bytes bytea, ratio float8, tags text[], note text,
      twice int generated always as (id * 2) stored)`,
    'create table stamped (id int primary key, n int, at timestamptz)',
    'create table trail (id serial primary key, n int)',
    `create function stamp() returns trigger language plpgsql as $$ begin
      new.at = now(); insert into trail (n) values (new.n); return new; end $$`,
    'create trigger stamp before insert or update on stamped for each row execute function stamp()',
    'create table visits (id serial, n int) partition by range (n)',
    'create table visits_all partition of visits default',
  ],
  mysql: [
    `create table things (id int auto_increment primary key, token varchar(9) character set latin1 default 'é',
      made timestamp(6) default current_timestamp(6) on update current_timestamp(6), body json, bytes blob, ratio float,
      flags bit(3) default 5, size enum('s', 'm') default 'm', note text, twice double as (ratio * 2)) character set utf8mb4`,
    'create table stamped (id int primary key, n int, at datetime(6))',
    'create table trail (id int auto_increment primary key, n int)',
    ...['insert', 'update'].map(
      (event) => `create trigger stamp_${event} before ${event} on stamped for each row begin
        set new.at = now(6); insert into trail (n) values (new.n); end`,
    ),
    'create table visits (id int, n int)',
    'create table cards (id int primary key, n int, at datetime(6))',
    'create trigger touch before update on cards for each row set new.at = now(6)',
    'create table dice (id int primary key, roll double)',
    'create trigger roll before insert on dice for each row set new.roll = rand()',
    'create trigger reroll before update on dice for each row set new.roll = rand()',
  ],
};

describeLibrary(['pg', 'mysql2', 'mysql', 'mariadb'], 'writes beside a transaction that rolls back', (on) => {
  before(async () => {
    for (const sql of SCHEMA[on.engine]) await on.db.raw(sql);
  });

  /** The tables must be after the rollback as they were just before it, and empty after the scope. */
  async function expectKept(tables, write, db = on.db) {
    const read = (from) => Promise.all(tables.map((table) => from(table).orderBy('id')));
    let before;
    const after = await withRollback(
      db,
      async () => {
        const ending = await undone(db, async (trx) => {
          await log(trx, 'gone');
          await write(db);
          before = await read(db);
        });
        expect(ending).to.equal('failed: undo');
        expect(await db('log')).to.eql([]);
        return read(db);
      },
      { strict: true },
    );
    for (const rows of before) expect(rows).not.to.be.empty;
    expect(after).to.eql(before);
    expect((await committed(on.config, read)).flat()).to.eql([]);
  }

  it('keep their ids, generated values and every byte', () =>
    expectKept(['things'], async (db) => {
      const odd = { body: '{"a": [1.50, "\\""]}', bytes: Buffer.from([0, 39, 92, 255]), ratio: 0.123456789 };
      // The mysql driver's own character set has no emoji.
      const emoji = on.client === 'mysql' ? db.raw("_utf8mb4 x'F09F9880'") : '😀';
      await db('things').insert([
        { ...odd, note: "it's a \\ ? $1" },
        { note: emoji },
        { note: null },
        { note: 'NULL' },
        { note: '' },
      ]);
      await db('things').where({ note: '' }).update({ ratio: 1e-30 });
    }));

  const stamp = async (db) => {
    await db('stamped').insert([{ id: 1, n: 1 }]);
    await db('stamped').insert([{ id: 2, n: 2 }]);
    await db('stamped').where({ id: 1 }).update({ n: 3 });
  };
  it('keep what triggers have stamped and written', () => expectKept(['stamped', 'trail'], stamp));

  if (on.engine === 'mysql')
    it('run at once beside other rows of a table with an updated_at trigger', () =>
      withRollback(
        on.db,
        async () => {
          await on.db('cards').insert([
            { id: 1, n: 0 },
            { id: 2, n: 0 },
          ]);
          await on.db.transaction(async (trx) => {
            await trx('cards').where({ id: 1 }).update({ n: 1 });
            const own = await trx('cards').where({ id: 1 }).select(trx.raw('concat(at) as at'));
            await on.db('cards').where({ id: 2 }).update({ n: 2 });
            expect(await on.db('cards').orderBy('id').pluck('n')).to.eql([0, 2]);
            expect(await trx('cards').where({ id: 1 }).select(trx.raw('concat(at) as at'))).to.eql(own);
          });
        },
        { strict: true },
      ));

  if (on.engine === 'mysql') {
    /** Reads a table whose rows cannot be hidden, beside a transaction that has written to it and pauses. */
    const readBeside = (ms) =>
      withRollback(
        on.db,
        async () => {
          const trx = await on.db.transaction();
          await trx('dice').insert({ id: 1 });
          const sent = gate();
          const reading = outcome(on.db('dice').on('query', sent.open));
          await sent.opened;
          // A statement of the transaction's comes back only after the read has been held back.
          await trx.raw('select 1');
          await sleep(ms);
          await trx.commit();
          return reading;
        },
        { strict: true },
      );

    for (const ms of [60, 400])
      it(`report a read that could not be kept from a commit after ${ms} ms`, async () => {
        expect((await rejection(readBeside(ms))).code).to.equal('KNEX_SANDBOX_UNCOMMITTED_READ');
      });
  }

  it('keep equal rows of a table that has no key', () =>
    expectKept(['visits'], (db) => db('visits').insert([1, 1, 1].map((n) => ({ id: 1, n })))));

  it('keep more rows than one insert takes', () =>
    expectKept(['trail'], (db) => db('trail').insert(Array.from({ length: 450 }, (_, n) => ({ n })))));

  it('are reported, with their line, where they cannot be put back', async () => {
    let line;
    const error = await rejection(
      withRollback(on.db, () =>
        undone(on.db, async (trx) => {
          await log(trx, 'mine');
          line = here(1);
          await on.db.raw(on.engine === 'mysql' ? 'insert into dice (id) values (1)' : 'create table dice (id int)');
        }),
      ),
    );
    expect(error.code).to.equal('KNEX_SANDBOX_LOST_WRITE');
    expect(error.message).to.contain(`line: ${line}\n`).and.contain('dice').and.contain('withRestore()');
  });
});
