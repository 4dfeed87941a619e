const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { outcome, script, undone } = require('../support/application');
const { using } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { committed, describeLibrary, lines, log } = require('../support/library');

const insert = (line) => `insert into log (line) values ('${line}')`;
const value = async (db, expression) => (await db.raw(`select ${expression} as value`)).rows[0].value;
const setting = (db, name = 'app.tenant') => value(db, `coalesce(current_setting('${name}', true), '')`);

describeLibrary(['pg'], 'as with real commits: PostgreSQL', (on) => {
  const { same, reported } = fidelityOf(on);

  same('every spelling of transaction control', (db) =>
    script(
      db,
      'start transaction isolation level serializable, read write',
      insert('a'),
      'end work',
      'begin transaction not deferrable',
      insert('b'),
      'abort',
      'begin work',
      'set transaction isolation level repeatable read',
      insert('c'),
      'commit and chain',
      insert('d'),
      'rollback transaction and no chain',
      'commit and chain',
      'savepoint a',
      'begin',
      'savepoint "A b"',
      insert('e'),
      'rollback work to "A b"',
      'release "A b"',
      'set transaction read only',
      insert('f'),
      'commit',
    ),
  );

  same('several statements in a text', async (db) => [
    (await db.raw(`${insert('a')}; begin; ${insert('b')}; commit; select $x$; commit $x$`)).map(
      ({ command }) => command,
    ),
    ...(await script(
      db,
      `${insert('c')}; select 1/0`,
      `${insert('d')}; commit; ${insert('e')}; select 1/0`,
      `${insert('f')}; begin; ${insert('g')}`,
      'rollback',
      '',
      '-- nothing',
    )),
    await outcome(db.raw('select ?::int; commit', [1])),
  ]);

  same('COMMIT of an aborted transaction says ROLLBACK', (db) =>
    db.transaction(async (trx) => (await outcome(trx('nowhere')), (await trx.raw('commit')).command)),
  );

  same('statements that need a transaction block', (db) =>
    script(db, 'lock table log', 'declare c cursor for select 1'),
  );

  same('cursors and temporary tables end with their transaction', async (db) => {
    const once = () =>
      db.transaction((trx) =>
        trx.raw('create temp table scratch (a int) on commit drop; declare c cursor for select 1'),
      );
    return [await outcome(once()), await outcome(once()), await outcome(db('scratch'))];
  });

  describe('deferred work', () => {
    before(() =>
      on.db.raw(`create table ranks (place int unique deferrable initially immediate);
        create function note_loan() returns trigger language plpgsql as $$ begin insert into log (line) values (new.book); return null; end $$;
        create constraint trigger note_loan after update on loans deferrable initially deferred for each row execute function note_loan()`),
    );
    after(() => on.db.raw('drop table ranks; drop function note_loan cascade'));

    same('a trigger fires at commit, once', async (db) => [
      await db.transaction((trx) =>
        trx('loans')
          .update({ book: 'first' })
          .then(() => lines(trx)),
      ),
      await lines(db),
      await db('loans')
        .update({ book: 'lone' })
        .then(() => lines(db)),
      await undone(db, (trx) => trx('loans').update({ book: 'never' })),
      await db.transaction((trx) => log(trx, 'other').then(() => 'ok')),
    ]);

    same('SET CONSTRAINTS ends with its transaction', (db) =>
      script(
        db,
        'begin',
        'set constraints all deferred',
        'insert into ranks values (1), (1)',
        'delete from ranks',
        'commit',
        'begin',
        'insert into ranks values (1), (1)',
        'rollback',
        'begin',
        'set constraints all immediate',
        'commit',
        'begin',
        'insert into holds values (99)',
        insert('gone'),
        'commit',
        'insert into holds values (99)',
      ),
    );

    same("a lone statement leaves another transaction's check for its commit", (db) =>
      db.transaction(async (trx) => {
        await trx('holds').insert({ member_id: 50 });
        await log(db, 'beside');
        await trx('members').insert({ id: 50, name: 'cy' });
      }),
    );

    same('a constraint made after a check is deferred too', async (db) => {
      await db('holds').insert({ member_id: 1 });
      await db.raw('create table extra (member_id int references members deferrable initially deferred)');
      const outcomes = await script(db, 'begin', 'insert into extra values (99)', 'commit');
      await db.schema.dropTable('extra');
      return outcomes;
    });
  });

  describe('local settings', () => {
    const role = () => `${on.name}_reader`;
    before(() =>
      on.db
        .raw(`create role ${role()}; create table notes (tenant text); insert into notes values ('a'), ('b'); grant select on notes to ${role()};
        alter table notes enable row level security; create policy own on notes using (tenant = current_setting('app.tenant', true))`),
    );
    after(() => on.db.raw(`drop table notes; drop role ${role()}`));

    const ways = {
      'SET LOCAL': "set local app.tenant to 'a'",
      set_config: "select pg_catalog.set_config('app.tenant', 'a', true)",
      'a DO block': "do $$ begin execute 'set local app.tenant = ''a'''; end $$",
      'a computed name': 'select set_config(\'app.\' || key, value, true) from json_each_text(\'{"tenant": "a"}\')',
    };
    for (const [way, sql] of Object.entries(ways)) {
      same(`set by ${way}`, async (db) => [
        await db.transaction((trx) => trx.raw(sql).then(async () => [await setting(trx), await setting(db)])),
        await setting(db),
        await db.raw(sql).then(() => setting(db)),
      ]);
    }

    for (const body of ["set_config('app.tenant', value, true)", 'set_config(name, value, true)']) {
      same(`set in a function by ${body}`, async (db) => {
        await db.raw(
          `set statement_timeout = '77s'; create function enter(name text, value text) returns text language sql as $$ select ${body} $$`,
        );
        const inside = await db.transaction((trx) =>
          trx.raw('select enter(?, ?)', ['app.tenant', 'a']).then(() => setting(trx)),
        );
        await db.raw('drop function enter');
        return [inside, await setting(db), await setting(db, 'statement_timeout')];
      });
    }

    same('a value for the session comes back, or replaces it', async (db) => {
      await db.raw("set app.tenant = 'session'");
      await db.transaction((trx) => trx.raw('select set_config(?, ?, ?)', ['app.tenant', 'local', true]));
      const first = await setting(db);
      await db.transaction((trx) =>
        trx.raw("set local app.tenant = 'local'; set app.tenant = 'newer'; set local time zone 'Asia/Tokyo'"),
      );
      return [first, await setting(db), await setting(db, 'timezone')];
    });

    same('row security follows the role and the tenant of each transaction', async (db) => {
      const as = (tenant) =>
        db.transaction(async (trx) => {
          await trx.raw('set local role ??', [role()]);
          await trx.raw("select set_config('app.tenant', ?, true)", [tenant]);
          return [
            await trx('notes').pluck('tenant'),
            await db('notes').pluck('tenant'),
            await trx('notes').pluck('tenant'),
          ];
        });
      return [await Promise.all([as('a'), as('b')]), await value(db, 'current_user')];
    });
  });

  same('a write through a view survives a later failure', async (db) => {
    await db.raw(
      `create function jot() returns int language sql as $$ ${insert('jot')} returning 1 $$; create view jotter as select jot()`,
    );
    await db('jotter');
    return [await outcome(db('nowhere')), await outcome(db.raw('drop function jot cascade'))];
  });

  same('failures between reads and writes undo only themselves', async (db) => {
    for (const line of 'abc')
      await Promise.all([log(db, line), lines(db), outcome(db('nowhere')), lines(db), outcome(db('nowhere'))]);
  });

  it('works on a connection whose prepared statements were discarded', () =>
    using({ ...on.config, pool: { min: 1, max: 1 } }, async (db) => {
      for (const line of 'abc') {
        expect(await withRollback(db, () => log(db, line).then(() => lines(db)), { strict: true })).to.eql([line]);
        await db.raw('discard all');
      }
    }));

  same('advisory locks in turn', (db) =>
    Promise.all([1, 2].map(() => outcome(db.transaction((trx) => trx.raw('select pg_advisory_xact_lock(1)'))))),
  );

  reported('NOTIFY', 'NOTIFY', (db) => db.raw("select pg_notify('jobs', '')"));
  reported('LISTEN', 'NOTIFY', (db) => db.raw('listen jobs'));
  reported('a concurrent index', 'NEEDS_REAL_COMMIT', (db) =>
    outcome(db.raw('create index concurrently on log (line)')),
  );
  reported('a block that commits', 'NEEDS_REAL_COMMIT', (db) =>
    outcome(db.raw(`do $$ begin ${insert('a')}; commit; end $$`)),
  );
  reported('two-phase commit', 'NEEDS_REAL_COMMIT', (db) =>
    script(db, 'begin', insert('a'), "prepare transaction 'x'", 'rollback'),
  );
  reported('reading the isolation level', 'ISOLATION_LEVEL', (db) => db.raw('show transaction_isolation'));

  it('frees session locks, prepared statements and a lowered sequence', async () => {
    const work = () => on.db.raw("select pg_advisory_lock(5), setval('members_id_seq', 1); prepare one as select 1");
    await withRollback(on.db, work).then(() => withRollback(on.db, work));
    const outside = await committed(on.config, (db) =>
      value(db, "array[pg_try_advisory_lock(5), nextval('members_id_seq') > 100]"),
    );
    expect(outside).to.eql([true, true]);
  });
});
