const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const { gate, outcome, script, undone, withConnection } = require('../support/application');
const { describeOn, onServer, using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');

const stampedBy = (name, reading, options = '') => `
  create table ${name} (note text, made timestamptz default now(), touched timestamptz);
  create function touch_${name}() returns trigger language plpgsql ${options} as $$ begin new.touched = ${reading}; return new; end $$;
  create trigger touch before update on ${name} for each row execute function touch_${name}()`;

const SCHEMA = `${stampedBy('cards', 'now()')}; ${stampedBy('tasks', 'current_timestamp')};
  ${stampedBy('pinned', 'now()', 'set search_path = public')};
  create table plain (note text);
  create table late (note text);
  create function note_late() returns trigger language plpgsql as $$ begin insert into cards (note) values ('late'); return null; end $$;
  create constraint trigger late after insert on late initially deferred for each row execute function note_late();
  create view due as select note from cards where made <= now();
  create view due_again as select * from due;
  create view notes as select note from cards;
  create view adults as select note from cards where made < current_date;
  create materialized view counted as select now();
  create table checked (note text, made timestamptz default now() constraint past check (made <= now()));
  create table audited (note text, transaction bigint default txid_current());
  create table secrets (until timestamptz);
  alter table secrets enable row level security;
  create policy unexpired on secrets using (until > now());
  create function dynamic() returns void language plpgsql as $$ begin execute 'update cards set made = now()'; end $$`;

const value = async (db, sql) => Object.values((await db.raw(sql)).rows[0])[0];
const now = (db) => value(db, 'select now()::text');
const wallClock = (db) => value(db, 'select clock_timestamp()::text');
const add = (db, table = 'cards') => db(table).insert({ note: 'a' });
const isAscending = (db, times) =>
  value(
    db,
    `select ${times
      .slice(1)
      .map((time, index) => `'${times[index]}'::timestamptz < '${time}'`)
      .join(' and ')}`,
  );

/** Whether an update of a new row stamps it with the time of the update's own transaction. */
async function triggerMoves(db, table) {
  await add(db, table);
  const rows = await db(table).update({ note: 'b' }, [db.raw('touched > made and touched = now() as moved')]);
  return rows.every(({ moved }) => moved);
}

describeOn(['pg'], 'the moving clock', (on) => {
  const role = `sandbox_clock_${process.pid}`;
  const scoped = (work, options) => withRollback(on.db, () => work(on.db), { strict: true, ...options });
  const holds = (title, work) => it(title, async () => expect(await scoped(work)).to.equal(true));
  const definitions = (db) =>
    db.raw(`select prosrc from pg_proc where oid >= 16384 union all select nspname from pg_namespace where nspname !~ 'temp'
      union all select note from cards order by 1`);
  let baseline;

  async function expectFrozen(name, failing) {
    const error = await rejection(failing);
    expect(error.code, error.stack).to.equal('KNEX_SANDBOX_FROZEN_CLOCK');
    expect(error.message).to.include(name);
  }

  /** Runs `work` while another scope has updated the table, and is still open. */
  async function besideScopeOn(table, work) {
    const [updated, finished] = [gate(), gate()];
    const first = scoped(async (db) => {
      updated.open(await triggerMoves(db, table));
      await finished.opened;
    });
    try {
      expect(await Promise.race([updated.opened, first])).to.equal(true);
      return await work();
    } finally {
      finished.open();
      await first;
    }
  }

  const asOrdinaryUser = (work) =>
    using({ ...on.config, connection: { ...on.config.connection, user: role, password: role } }, (db) =>
      withRollback(db, () => work(db), { strict: true }),
    );

  before(async () => {
    await on.db.raw(SCHEMA);
    await on.db.raw(`create role ${role} login password '${role}'; grant all on all tables in schema public to ${role};
      grant create on schema public to ${role}; grant create on database ${on.name} to ${role}`);
    baseline = (await definitions(on.db)).rows;
  });
  afterEach('nothing has leaked', async () => expect((await using(on.config, definitions)).rows).to.eql(baseline));
  after(async () => {
    await on.db.raw(`drop owned by ${role}`);
    await onServer('pg', `drop role ${role}`);
  });

  describe('in a transaction', () => {
    holds('is the time of BEGIN, not of the first statement', async (db) => {
      const before = await wallClock(db);
      const [began, first] = await db.transaction(async (trx) => {
        await trx.raw('select pg_sleep(0.2)');
        return [await value(trx, "select (now() + interval '0.2 s')::text"), await wallClock(trx)];
      });
      return isAscending(db, [before, began, first]);
    });

    holds('outlasts a rollback to a savepoint, RESET ALL and another DateStyle', (db) =>
      db.transaction(async (trx) => {
        const epoch = (runner) => value(runner, 'select to_json(now())::text');
        const times = [];
        await undone(trx, async (inner) => times.push(await epoch(inner)));
        for (const text of ['reset all', "set local datestyle = 'SQL, DMY'"]) {
          await trx.raw(text);
          times.push(await epoch(trx));
        }
        return new Set(times).size === 1;
      }),
    );

    holds('is its own while others overlap it', async (db) => {
      const first = await db.transaction();
      const times = [await now(first), await now(db)];
      const second = await db.transaction();
      times.push(await now(second));
      const again = [await now(first), await now(second)];
      await second.commit();
      await first.commit();
      return again.join() === [times[0], times[2]].join() && isAscending(db, times);
    });

    holds('is the one that a deferred trigger sees', async (db) => {
      const [{ at }] = await db('late').insert({ note: 'a' }, [db.raw('now()::text as at')]);
      const began = await db.transaction(async (trx) => add(trx, 'late').then(() => now(trx)));
      const times = await db('cards').orderBy('made').select(db.raw('made::text'));
      return times.map(({ made }) => made).join() === [at, began].join();
    });
  });

  holds('stands still for all the rows of a stream', async (db) => {
    const before = await wallClock(db);
    await add(db);
    const times = new Set();
    const rows = db.raw(
      "select t::text from generate_series(1, 9) g, lateral (values (now() + g * interval '0')) v (t)",
    );
    for await (const { t } of rows.stream({ batchSize: 2, highWaterMark: 2 })) times.add(t);
    return times.size === 1 && isAscending(db, [before, ...times]);
  });

  holds('moves in PREPARE, in a cursor and in CREATE TABLE AS', async (db) => {
    await script(
      db,
      "prepare adding as insert into cards (note) values ('a')",
      'execute adding',
      'begin',
      'execute adding',
      'commit',
      'create temp table copied as select now()',
      'insert into cards (made) table copied',
    );
    const fetched = await db.transaction(async (trx) => {
      await trx.raw('declare c cursor for select now()::text');
      return (await value(trx, 'fetch c')) === (await now(trx));
    });
    return fetched && value(db, 'select count(distinct made) = 3 from cards');
  });

  it('moves in a named statement, which keeps its name and its text after the scope', () =>
    using({ ...on.config, pool: { min: 0, max: 1 } }, async (db) => {
      const ask = (query) => withConnection(db, async (connection) => (await connection.query(query)).rows[0].now);
      const named = { name: 'present', text: 'select now()::text' };
      const times = [await wallClock(db)];
      await withRollback(db, async () =>
        times.push(await ask(named), await ask(named), await ask({ name: 'present' })),
      );
      times.push(await ask(named));
      expect(await isAscending(db, times)).to.equal(true);
    }));

  it("shows the application's own SQL and defaults", async () => {
    const observe = async (db) => {
      const events = [];
      const note = ({ sql }) => events.push(sql);
      db.on('query', note);
      const { message, position } = await rejection(db('cards').insert({ note: db.fn.now() }, 'nowhere'));
      const streamed = await rejection(db.raw('/* 🕰 */ select now(), nowhere').stream().toArray());
      await db('cards').where('note', 'none').update({ made: db.fn.now() });
      db.off('query', note);
      const plan = await db.raw('explain (costs off) select * from cards where made < now()');
      return {
        events,
        message,
        position,
        streamed: streamed.position,
        plan: plan.rows,
        info: await db('cards').columnInfo(),
      };
    };
    expect(await scoped(observe)).to.eql(await observe(on.db));
  });

  describe('in a trigger', () => {
    for (const table of ['cards', 'tasks', 'pinned']) holds(`moves for ${table}`, (db) => triggerMoves(db, table));

    holds('moves again after a rollback has undone its first use', async (db) => {
      await undone(db, (trx) => triggerMoves(trx, 'tasks'));
      await withRollback(db, () => triggerMoves(db, 'tasks'));
      return triggerMoves(db, 'tasks');
    });

    it("shows the application's own definition when asked", () =>
      scoped(async (db) => {
        await triggerMoves(db, 'tasks');
        expect(await value(db, "select prosrc from pg_proc where proname = 'touch_tasks'")).to.include(
          '= current_timestamp;',
        );
        expect(await triggerMoves(db, 'tasks')).to.equal(true);
      }));

    holds('moves under a role that does not own it', async (db) => {
      await db.raw(`set role ${role}; set lock_timeout = '7s'`);
      const moves = await triggerMoves(db, 'tasks');
      return moves && value(db, `select current_user = '${role}' and current_setting('lock_timeout') = '7s'`);
    });

    it('moves in two scopes at once, and neither waits', () =>
      besideScopeOn('cards', () =>
        scoped(async (db) => {
          const path = await value(db, 'show search_path');
          expect(await triggerMoves(db, 'cards')).to.equal(true);
          expect(await outcome(db('cards').update({ note: db.raw('1 / (random() * 0)::int') }))).to.equal(
            'failed: 22012',
          );
          expect(
            await db.transaction((trx) => trx('cards').update({ note: 'c' }, [trx.raw('touched = now() as same')])),
          ).to.eql([{ same: true }]);
          expect(await value(db, 'show search_path')).to.equal(path);
        }),
      ));

    it('keeps nobody outside waiting, or from the real definition', () =>
      besideScopeOn('tasks', async () => {
        await withoutScope(() => undone(on.db, (trx) => trx('tasks').update({ note: 'outside' })));
        expect((await withoutScope(() => definitions(on.db))).rows).to.eql(baseline);
      }));

    for (const table of ['tasks', 'pinned']) {
      it(`is reported for ${table}, whose function only one scope at a time can move`, () =>
        besideScopeOn(table, () =>
          expectFrozen(
            `the function touch_${table}`,
            scoped((db) => triggerMoves(db, table)),
          ),
        ));
    }

    it("moves for an ordinary user, in its own functions and in another's now()", () =>
      asOrdinaryUser(async (db) => {
        await db.raw(stampedBy('own', 'current_timestamp'));
        expect([await triggerMoves(db, 'own'), await triggerMoves(db, 'cards')]).to.eql([true, true]);
      }));

    it('stamps the same time again on a row that outlives the rollback of a transaction beside it', () =>
      asOrdinaryUser(async (db) => {
        const read = () => db('cards').select(db.raw('made::text, touched::text'));
        let before;
        await undone(db, async (trx) => {
          await add(trx, 'plain');
          await triggerMoves(db, 'cards');
          before = await read();
        });
        expect(before).to.have.length(1);
        expect(await read()).to.eql(before);
      }));

    it('is reported where an ordinary user cannot move it', () =>
      expectFrozen(
        'the function touch_tasks',
        asOrdinaryUser((db) => triggerMoves(db, 'tasks')),
      ));
  });

  it('does not wait for a table that another transaction has locked', async () => {
    const locking = await on.db.transaction();
    await locking.raw('lock table cards, checked, due');
    const work = (db) => withRollback(db, () => triggerMoves(db, 'tasks'));
    expect(await using(on.config, work).finally(() => locking.rollback())).to.equal(true);
  });

  it('takes no more round trips than a frozen one', () =>
    using({ ...on.config, pool: { min: 1, max: 1 } }, async (db) => {
      const texts = [];
      await withConnection(db, (connection) => {
        const query = connection.query.bind(connection);
        connection.query = (sent, ...rest) => {
          texts.push(sent.text.split(' ')[0]);
          return query(sent, ...rest);
        };
      });
      const sentUnder = async (clock) => {
        texts.length = 0;
        const work = async () => {
          await add(db);
          await db.transaction((trx) => add(trx).then(() => now(trx)));
        };
        await withRollback(db, work, { clock });
        // What comes before depends on whether anything has been committed anywhere on the server.
        return texts.slice(texts.indexOf('insert'));
      };
      expect(await sentUnder('moving'))
        .to.include('insert')
        .and.to.eql(await sentUnder('frozen'));
    }));

  describe('when the schema changes', () => {
    holds('follows the columns that a function inserts', async (db) => {
      await add(db, 'late');
      await db.raw('alter table cards rename made to created');
      await add(db, 'late');
      return value(db, 'select count(distinct created) = 2 from cards');
    });

    it('stores definitions as they were written', () =>
      scoped(async (db) => {
        await db.schema.createTable('fresh', (table) => table.timestamps(true, true));
        expect((await db('fresh').columnInfo('created_at')).defaultValue).to.equal('CURRENT_TIMESTAMP');
        await db('fresh').insert({});
        await db('fresh').insert({});
        expect(await value(db, 'select count(distinct created_at) from fresh')).to.equal('2');
      }));

    it('notices what another process has committed between two scopes', async () => {
      const distinct = (column) =>
        scoped(async (db) => {
          await add(db, 'plain');
          await add(db, 'plain');
          return value(db, `select count(distinct ${column}) from plain`);
        });
      // The driver's own connection keeps knex, and so us, from seeing the change.
      const migrate = (sql) => using(on.config, (db) => withConnection(db, (connection) => connection.query(sql)));
      expect([await distinct('note'), await distinct('note')]).to.eql(['1', '1']);
      await migrate('alter table plain add at timestamptz default now()');
      expect([await distinct('at'), await distinct('at')]).to.eql(['2', '2']);
      await migrate('alter table plain rename at to made');
      expect(await distinct('made')).to.equal('2');
      await migrate('alter table plain drop made');
    });

    holds('follows the search path to the table that a name means', async (db) => {
      await db.raw('create schema tenant; create table tenant.cards (note text, seen timestamptz default now())');
      for (const path of ['tenant', 'public', 'tenant', 'public'])
        await db.raw(`set search_path = ${path}`).then(() => add(db));
      return value(db, 'select count(distinct seen) = 2 and count(distinct made) = 2 from tenant.cards, public.cards');
    });

    holds("leaves a now() of the user's own alone", async (db) => {
      await db.raw(
        "create function public.now() returns timestamptz language sql as $$ select timestamptz '2001-01-01' $$",
      );
      await db.raw('set search_path = public, pg_catalog');
      return value(db, "select now() = '2001-01-01'");
    });
  });

  describe('where it stands still', () => {
    const FROZEN = {
      'the view due': (db) => db('due_again'),
      'the view counted': (db) => db.raw('refresh materialized view counted'),
      'the default of cards.made behind the view notes': (db) => add(db, 'notes'),
      'the check past': (db) => add(db, 'checked'),
      'the default of audited.transaction': (db) => add(db, 'audited'),
      'dynamic SQL in the function dynamic': (db) => db.raw('select dynamic()'),
      'txid_current()': (db) => db.raw('select txid_current()'),
      'pg_current_xact_id()': (db) => db.raw('select pg_current_xact_id()'),
      "the literal 'now'": (db) => db.raw("select 'now'::timestamptz"),
      "the value 'now()'": (db) => db('cards').update({ made: 'now()' }),
      'the policy unexpired': (db) => db.raw(`set role ${role}`).then(() => db('secrets')),
    };
    for (const [name, use] of Object.entries(FROZEN)) {
      it(`names ${name}, after an earlier transaction only`, async () => {
        await scoped(use);
        await expectFrozen(
          name,
          scoped((db) => add(db, 'plain').then(() => use(db))),
        );
      });
    }

    it('reports the second look at a view', () =>
      expectFrozen(
        'the view due',
        scoped((db) => db('due').then(() => db('due'))),
      ));

    holds('says nothing of what does not matter', async (db) => {
      await add(db);
      await db('secrets');
      await db('adults');
      await db('notes');
      await db('cards').select('note as due').where('note', 'now()');
      await db('cards').insert({ note: 'now()' });
      return true;
    });

    it('warns, and keeps a default in step with a check on it', async () => {
      const twice = async (db) => [await outcome(add(db, 'checked')), await outcome(add(db, 'checked'))];
      const warnings = await warningsOf(async () =>
        expect(await scoped(twice, { strict: false })).to.eql(['ok', 'ok']),
      );
      expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_FROZEN_CLOCK']);
    });
  });

  it("stands still everywhere with clock: 'frozen', and says nothing", () =>
    scoped(async (db) => {
      await triggerMoves(db, 'tasks');
      const frozen = async () => {
        await db('tasks').del();
        await triggerMoves(db, 'tasks');
        await db('due');
        return [await now(db), ...Object.values(await db('tasks').first(db.raw('made::text, touched::text')))];
      };
      expect(new Set(await withRollback(db, frozen, { clock: 'frozen' })).size).to.equal(1);
    }));

  describe('transaction_timeout', () => {
    const LIMIT_MS = 1000;
    const limited = (connection) => ({ ...connection, options: `-c transaction_timeout=${LIMIT_MS}` });
    const WAYS = {
      'of the connection': { connection: limited, shown: '1s' },
      'after RESET ALL': { connection: limited, texts: ['set transaction_timeout = 0', 'reset all'], shown: '1s' },
      'that a commit brings back': {
        connection: limited,
        texts: ['begin', "set local transaction_timeout = '1h'", 'commit'],
        shown: '1s',
      },
      'from SET': { texts: [`set transaction_timeout = ${LIMIT_MS}`], shown: '1s' },
      'from SET LOCAL': { texts: ['begin', `set local transaction_timeout = ${LIMIT_MS}`, 'commit'], shown: '0' },
      'from a statement that failed': {
        texts: [`do $$ begin set local transaction_timeout = ${LIMIT_MS}; perform 1 / 0; end $$`],
        shown: '0',
      },
    };

    before(async function () {
      if (Number(await value(on.db, 'show server_version_num')) < 170000) this.skip();
    });

    it('does not end the scope, wherever it comes from', async () => {
      const outlast = ({ connection = (same) => same, texts = ['select 1'] }) =>
        using({ ...on.config, connection: connection(on.config.connection) }, (db) =>
          withRollback(db, async () => {
            await script(db, ...texts);
            await sleep(LIMIT_MS * 1.2);
            return value(db, 'show transaction_timeout');
          }),
        );
      const shown = await Promise.all(Object.entries(WAYS).map(async ([name, way]) => [name, await outlast(way)]));
      expect(shown).to.eql(Object.entries(WAYS).map(([name, way]) => [name, way.shown]));
    });

    it('does not end the scope if it is a setting of the database', async () => {
      const name = await value(on.db, 'select current_database()');
      const outlast = async (db) => {
        await db.raw('select 1');
        await sleep(LIMIT_MS * 1.2);
        return value(db, 'show transaction_timeout');
      };
      await on.db.raw(`alter database ?? set transaction_timeout = ${LIMIT_MS}`, [name]);
      try {
        expect(await using(on.config, (db) => withRollback(db, () => outlast(db)))).to.equal('1s');
      } finally {
        await on.db.raw('alter database ?? reset transaction_timeout', [name]);
      }
    });

    it("is reported when the application's own transaction outlasts it", async () => {
      const slow = (db) =>
        db.transaction((trx) => trx.raw('set local transaction_timeout = 500').then(() => sleep(550)));
      expect((await rejection(scoped(slow))).message).to.include('transaction_timeout of 500 ms');
    });
  });
});

describeOn(['pg'], 'the moving clock in an empty schema', (on) => {
  it('says nothing of a transaction id in the only transaction', async () => {
    const ids = async (trx) => {
      await now(trx);
      expect(await value(trx, 'select txid_current()')).to.equal(await value(trx, 'select txid_current()'));
    };
    await withRollback(on.db, () => on.db.transaction(ids), { strict: true });
  });
});
