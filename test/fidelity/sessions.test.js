// Each connection that the application believes it has keeps its own session, and all see the test's rows.
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { outcome, script, undone, withConnection } = require('../support/application');
const { MAIN_DRIVERS, using } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log, names } = require('../support/library');

/** Another instance on the same database, whose connections run this text first. */
function onConnect(config, text) {
  const send = (connection) =>
    new Promise((resolve, reject) => {
      const done = (error) => (error ? reject(error) : resolve());
      if (config.client === 'better-sqlite3') resolve(connection.exec(text));
      else if (config.client === 'sqlite3') connection.exec(text, done);
      else connection.query(text, done);
    });
  const afterCreate = (connection, done) => {
    send(connection).then(() => done(), done);
  };
  return { ...config, pool: { ...config.pool, afterCreate } };
}

const withOptions = (config, options) => ({ ...config, connection: { ...config.connection, ...options } });
const withMax = (max) => (config) => ({ pool: { ...config.pool, min: 0, max } });

async function row(db, sql, connection) {
  const query = db.raw(sql);
  const result = await (connection ? query.connection(connection) : query);
  return { ...(result.rows ?? (Array.isArray(result[0]) ? result[0] : result))[0] };
}

const withTwo = (db, work) => withConnection(db, (a) => withConnection(db, (b) => work(a, b)));

/** For each engine: a setting that changes results, and how to ask for the last id. */
const SQL = {
  postgres: {
    readOnly: 'set default_transaction_read_only = on',
    set: (n) => `set app.tenant = '${n}'`,
    get: "select current_setting('app.tenant', true)",
    lastId: 'select lastval() as id',
  },
  mysql: {
    readOnly: 'set session transaction read only',
    set: (n) => `set @tenant = ${n}, div_precision_increment = ${n}`,
    get: 'select concat(@tenant) as tenant, concat(1 / 3) as third',
    lastId: 'select concat(last_insert_id()) as id',
  },
  sqlite: {
    readOnly: 'pragma query_only = on',
    set: (n) => `pragma case_sensitive_like = ${n % 2}`,
    get: "select 'a' like 'A' as value",
    lastId: 'select last_insert_rowid() as id',
  },
};

describeLibrary([...MAIN_DRIVERS, 'mysql', 'mariadb'], 'sessions', (on) => {
  const { same, reported } = fidelityOf(on);
  const sql = SQL[on.engine];

  for (const first of ['primary', 'replica']) {
    same(`a read-only replica, when the ${first} queries first`, (db, config) =>
      using(onConnect(config, sql.readOnly), async (replica) => [
        await names(first === 'replica' ? replica : db),
        await outcome(log(replica, 'refused')),
        await outcome(log(db, 'kept')),
        await outcome(replica.transaction((trx) => log(trx, 'refused'))),
        await lines(replica),
      ]),
    );

    same(`what afterCreate sets, when the ${first} queries first`, (db, config) =>
      using(onConnect(config, sql.set(1)), async (other) => {
        const order = first === 'replica' ? [other, db] : [db, other];
        const seen = [];
        for (const each of [...order, ...order]) seen.push(await row(each, sql.get));
        await undone(other, async (trx) => seen.push(await row(trx, sql.get)));
        return [...seen, await row(other, sql.get), await row(db, sql.get)];
      }),
    );
  }

  it('knows what afterCreate has set on a pool that connected before the scope', () =>
    using(onConnect(on.config, sql.set(1)), async (other) => {
      const real = await row(other, sql.get);
      const isolated = await withRollback(on.db, () => log(on.db, 'a').then(() => row(other, sql.get)), {
        strict: true,
      });
      expect(isolated).to.eql(real);
    }));

  same(
    'two connections each keep what they set, and come back last in, first out',
    async (db) => {
      const seen = await withTwo(db, async (a, b) => {
        await db.raw(sql.set(1)).connection(a);
        await db.raw(sql.set(2)).connection(b);
        return [await row(db, sql.get, a), await row(db, sql.get, b), await row(db, sql.get)];
      });
      return [seen, await withTwo(db, async (a, b) => [await row(db, sql.get, a), await row(db, sql.get, b)])];
    },
    withMax(3),
  );

  same(
    'a pool of one gives all its callers what was set',
    async (db) => (await Promise.all([db.raw(sql.set(1)), row(db, sql.get), row(db, sql.get)])).slice(1),
    withMax(1),
  );

  same(
    'more holders than the pool has connections',
    (db) =>
      Promise.all(
        [1, 2, 3].map((n) =>
          withConnection(db, async (connection) => {
            await db.raw(sql.set(n)).connection(connection);
            return row(db, sql.get, connection);
          }),
        ),
      ),
    withMax(1),
  );

  same(
    'a raw transaction on a pool of one takes in statements that run side by side',
    async (db) => {
      await db.raw('begin');
      await Promise.all([log(db, 'a'), log(db, 'b')]);
      await db.raw('rollback');
    },
    withMax(1),
  );

  same('the last id of each instance', (db, config) =>
    using(config, async (other) => {
      await log(db, 'mine');
      await log(other, 'theirs');
      const lineOf = async (each) =>
        db('log')
          .where(await row(each, sql.lastId))
          .pluck('line');
      return [
        await lineOf(db),
        await lineOf(other),
        await lineOf(db),
        Object.keys(await row(db, sql.lastId.replace(' as id', ''))),
      ];
    }),
  );

  same(
    'connections have ids of their own, and keep what is written on them',
    async (db) => {
      const ids = await withTwo(db, (a, b) => {
        a.tenant = 'north';
        return [a.__knexUid, b.__knexUid];
      });
      return withTwo(db, (a, b) => [
        new Set(ids).size,
        ids.indexOf(a.__knexUid),
        ids.indexOf(b.__knexUid),
        a.tenant,
        b.tenant,
      ]);
    },
    withMax(2),
  );

  it("gives a test its suite's settings, and ends its own with it", async () => {
    const get = () => row(on.db, sql.get);
    const before = await withRollback(on.db, get);
    const [suite, test, after] = await withRollback(on.db, async () => {
      await on.db.raw(sql.set(1));
      const own = await get();
      const inherited = await withRollback(on.db, async () => [await get(), await on.db.raw(sql.set(2))]);
      return [own, inherited[0], await get()];
    });
    expect(suite).not.to.eql(before);
    expect([test, after, await withRollback(on.db, get)]).to.eql([suite, suite, before]);
  });

  it("ends with a test what it sets on its suite's connection", () =>
    withRollback(on.db, () =>
      withConnection(on.db, async (connection) => {
        await on.db.raw(sql.set(2)).connection(connection);
        const before = await row(on.db, sql.get, connection);
        await withRollback(on.db, () => on.db.raw(sql.set(1)).connection(connection));
        expect(await row(on.db, sql.get, connection)).to.eql(before);
      }),
    ));

  reported("another connection's temporary table", 'NEEDS_REAL_COMMIT', (db) =>
    using(on.config, async (other) => {
      await db.raw('create temporary table scratch (a int)');
      await other('scratch');
    }),
  );

  same(
    'temporary tables of one name, one connection after another',
    (db) =>
      withTwo(db, async (a, b) => {
        for (const connection of [a, b]) {
          for (const text of ['create temporary table scratch (a int)', 'insert into scratch values (1)'])
            await db.raw(text).connection(connection);
          await db.raw(`drop ${on.engine === 'mysql' ? 'temporary' : ''} table scratch`).connection(connection);
        }
      }),
    withMax(2),
  );

  if (on.engine === 'sqlite') return;

  reported("two connections that ask for the server's id", 'NEEDS_REAL_COMMIT', (db) =>
    withTwo(db, async (a, b) => {
      const ask = `select ${on.engine === 'mysql' ? 'connection_id' : 'pg_backend_pid'}()`;
      for (const connection of [a, b]) await db.raw(ask).connection(connection);
    }),
  );

  reported('a lock that an idle connection of another instance holds', 'ADVISORY_LOCK', (db) =>
    using(on.config, async (other) => {
      const lock = on.engine === 'mysql' ? `select get_lock('${on.name}', 0)` : 'select pg_try_advisory_lock(1)';
      await db.raw(lock);
      await other.raw(lock);
    }),
  );

  same("a raw BEGIN on one instance does not take in another's write", (db, config) =>
    using({ ...config, pool: { min: 0, max: 1 } }, async (other) => {
      await other.raw('begin');
      await log(db, 'kept');
      await other.raw('rollback');
    }),
  );

  same("a setting survives the rollback of another connection's transaction", (db) =>
    withConnection(db, async (connection) => {
      await undone(db, async (trx) => {
        await log(trx, 'gone');
        await db.raw(sql.set(1)).connection(connection);
      });
      return row(db, sql.get, connection);
    }),
  );

  same('a setting made in a transaction or savepoint that rolls back', async (db) => {
    const seen = [];
    await undone(db, (trx) => trx.raw(sql.set(1)));
    seen.push(await row(db, sql.get));
    await db.transaction(async (trx) => {
      await trx.raw(sql.set(2));
      await undone(trx, (inner) => inner.raw(sql.set(3)));
      seen.push(await row(trx, sql.get));
    });
    return [...seen, await row(db, sql.get)];
  });

  same('the last id of a transaction that awaits an insert beside it', (db) =>
    db.transaction(async (trx) => {
      await log(trx, 'mine');
      await db('members').insert({ name: 'cy' });
      return trx('log')
        .where(await row(trx, sql.lastId))
        .pluck('line');
    }),
  );

  it('sends no statement of its own between two instances that are set alike', () =>
    using(on.config, (other) =>
      withRollback(on.db, async () => {
        await log(on.db, 'a').then(() => lines(other));
        const real = [...on.db.client.pool.used][0].resource;
        const { query } = real;
        const sent = [];
        real.query = (...args) => {
          sent.push(args[0].text ?? args[0].sql);
          return query.apply(real, args);
        };
        await Promise.all([lines(on.db), lines(other), log(on.db, 'b'), log(on.db, 'c'), lines(other)]);
        real.query = query;
        // The schema has a deferred key, which each write checks.
        expect(
          sent.filter((text) => !text.startsWith('set constraints')),
          sent.join('\n'),
        ).to.have.length(5);
      }),
    ));
});

describeLibrary(['pg'], 'sessions on PostgreSQL', (on) => {
  const { same } = fidelityOf(on);
  const role = (name) => `${on.name}_${name}`;
  const as = (name, config = on.config) => withOptions(config, { user: role(name), password: 'test' });
  const ROLES = ['reader', 'writer', 'boss'];

  before(async () => {
    for (const name of ROLES) await on.db.raw(`create role ${role(name)} login password 'test'`);
    await on.db.raw(`create table secrets (tenant text); alter table secrets enable row level security;
      create policy own on secrets using (tenant = current_setting('app.tenant'))`);
    await on.db.raw(`grant select on all tables in schema public to ${role('reader')};
      grant all on all tables in schema public to ${role('writer')}, ${role('boss')};
      grant all on all sequences in schema public to ${role('writer')}, ${role('boss')};
      grant ${role('reader')} to ${role('boss')};
      alter role ${role('reader')} set app.kind = 'reader';
      create function log_in() returns text language sql as $$ select set_config('app.member', 'ada', false) $$;
      create schema north; create table north.site as select 'north' as name;
      create schema south; create table south.site as select 'south' as name`);
  });
  after(async () => {
    for (const name of ROLES) await on.db.raw(`drop owned by ${role(name)}; drop role ${role(name)}`);
  });

  same('a search path for each instance', (db, config) =>
    using({ ...config, searchPath: ['north', 'public'] }, (north) =>
      using(withOptions(config, { options: '-c search_path=south,public -capp.site=south' }), async (south) => {
        await log(north, 'first');
        await south('log').update({ line: 'second' });
        const site = (each) =>
          each('site').first('name', each.raw("coalesce(current_setting('app.site', true), '') as setting"));
        return [await Promise.all([site(north), site(south), outcome(site(db))]), await lines(db)];
      }),
    ),
  );

  same('RESET gives an instance its own defaults', async (db, config) => {
    await names(db);
    const options = '-c search_path=south -c statement_timeout=50s';
    return using(onConnect(withOptions(config, { options }), "set work_mem = '7MB'"), async (south) => {
      const seen = [];
      for (const text of ['set search_path = north', 'reset search_path', 'set statement_timeout = 0', 'reset all']) {
        await south.raw(text);
        for (const each of [south, db])
          seen.push(
            await row(
              each,
              "select current_setting('search_path') a, current_setting('statement_timeout') b, current_setting('work_mem') c",
            ),
          );
      }
      return seen;
    });
  });

  same('local settings lie above those of each session', (db, config) =>
    using(onConnect(config, "set app.tenant = 'other'"), async (other) => {
      const get = (each) => row(each, SQL.postgres.get);
      await db.raw("select set_config('app.tenant', 'own', false)");
      const inside = await other.transaction(async (trx) => {
        await trx.raw("select set_config('app.' || ?, 'local', true)", ['tenant']);
        return [await get(trx)];
      });
      const beside = await other.transaction(async (trx) => {
        await trx.raw("set local app.tenant = 'local'");
        return [await get(db), await get(trx), await get(other)];
      });
      return [inside, beside, await get(other), await get(db)];
    }),
  );

  same('a custom setting is unknown to the sessions that never had it', (db, config) =>
    using(onConnect(config, 'select log_in()'), async (other) => {
      const get = (each) =>
        each.raw('select current_setting(?)', ['app.member']).then(
          ({ rows }) => rows,
          ({ code }) => code,
        );
      return [
        await get(db),
        await get(other),
        await get(db),
        await row(db, "select current_setting('app.member', true)"),
      ];
    }),
  );

  same('type parsers of each instance', (db, config) =>
    using(
      withOptions(config, { types: { getTypeParser: (oid) => (text) => (oid === 23 ? `<${text}>` : text) } }),
      async (other) => {
        const one = (each) => row(each, 'select 1 as one');
        return [await one(db), await one(other), await one(db)];
      },
    ),
  );

  const WHO = "select current_user, coalesce(current_setting('app.kind', true), '') as kind";
  for (const [primary, first] of [
    [undefined, 'primary'],
    [undefined, 'replica'],
    ['boss', 'primary'],
    ['boss', 'replica'],
  ]) {
    same(
      `a replica under another role, beside ${primary ? 'a member of it' : 'a superuser'}, when the ${first} queries first`,
      (db) =>
        using(as('reader'), async (replica) => [
          await names(first === 'replica' ? replica : db),
          await outcome(log(db, 'kept')),
          await lines(replica),
          await outcome(log(replica, 'refused')),
          await script(replica, 'reset role', "insert into log (line) values ('refused')"),
          await row(replica, WHO),
          await row(db, WHO),
        ]),
      () => (primary ? as(primary) : {}),
    );
  }

  it('pins the connection of the user with more rights when both start at once', () =>
    using(as('reader'), (replica) =>
      using(on.config, async (primary) => {
        const work = () => Promise.all([names(replica), log(primary, 'a')]).then(() => lines(replica));
        expect(await withRollback(work, { strict: true })).to.eql(['a']);
      }),
    ));

  it('reports a role that it may not take', () =>
    using(as('writer'), (writer) =>
      using(as('reader'), async (reader) => {
        const work = () => log(writer, 'a').then(() => lines(reader));
        expect(await outcome(withRollback(writer, work, { strict: true }))).to.equal(
          'failed: KNEX_SANDBOX_SHARED_SETTINGS',
        );
      }),
    ));

  same('currval of each connection', (db) =>
    withTwo(db, async (a, b) => {
      await log(db, 'a').connection(a);
      await log(db, 'b').connection(b);
      const line = (connection) =>
        db('log')
          .whereRaw("id = currval(pg_get_serial_sequence(?, 'id'))", ['log'])
          .pluck('line')
          .connection(connection);
      return [await line(a), await line(b)];
    }),
  );

  same('a write under row-level security, beside a transaction that rolls back', (db, config) =>
    using(onConnect(config, `set role ${role('writer')}; set app.tenant = 'north'`), async (tenant) => {
      await undone(db, async (trx) => {
        await log(trx, 'gone');
        await tenant('secrets').insert({ tenant: 'north' });
      });
      const kept = await tenant('secrets').pluck('tenant');
      await db('secrets').del();
      return kept;
    }),
  );

  same("a write beside a replica's transaction that rolls back", (db) =>
    using(as('reader'), (replica) =>
      undone(replica, async (trx) => {
        await names(trx);
        await log(db, 'kept');
        await outcome(log(trx, 'refused'));
      }),
    ),
  );
});

describeLibrary(['mysql2', 'mysql'], 'sessions on MySQL', (on) => {
  const { same, reported } = fidelityOf(on);
  const user = (name) => `${name}_${process.pid}`;
  const as = (name) => withOptions(on.config, { user: user(name), password: 'test' });
  const GRANTS = { reader: 'select on ??.*', clerk: 'select, insert on ??.log' };

  before(async () => {
    for (const [name, grant] of Object.entries(GRANTS)) {
      for (const host of ['%', 'localhost']) {
        await on.db.raw("create user ?@? identified by 'test'", [user(name), host]);
        await on.db.raw(`grant ${grant} to ?@?`, [on.name, user(name), host]);
      }
    }
  });
  after(async () => {
    for (const name of Object.keys(GRANTS)) await on.db.raw("drop user ?@'%', ?@'localhost'", [user(name), user(name)]);
  });

  for (const first of ['primary', 'replica']) {
    same(`a replica whose user may only read, when the ${first} queries first`, (db) =>
      using(as('reader'), async (replica) => [
        await names(first === 'replica' ? replica : db),
        await outcome(log(db, 'kept')),
        await lines(replica),
        await outcome(log(replica, 'refused')),
      ]),
    );
  }

  reported('a user with privileges on some tables', 'SHARED_SETTINGS', (db) =>
    using(as('clerk'), async (clerk) => [await log(db, 'a'), await names(clerk)]),
  );

  same('driver options of each instance', (db, config) =>
    using(withOptions(config, { dateStrings: true, multipleStatements: true }), async (other) => {
      const day = (each) => row(each, "select date('2020-01-02') as day");
      const two = (each) => outcome(each.raw('do 1; do 2'));
      return [await day(db), await day(other), await day(db), await two(other), await two(db)];
    }),
  );

  reported('a character set that differs', 'SHARED_SETTINGS', (db) =>
    using(withOptions(on.config, { charset: 'latin1_swedish_ci' }), async (other) => [
      await names(db),
      await names(other),
    ]),
  );

  same('user variables keep their types, and USE its connection', (db) =>
    withTwo(db, async (a, b) => {
      const ALL = 'select @i, @d, @f, @s, collation(@s), @b, @n, database()';
      await db
        .raw("set @i = -12, @d = 1.50, @f = 2.5e0, @s = _latin1 '12' collate latin1_bin, @b = x'00ff', @n = null")
        .connection(a);
      await db.raw('use information_schema').connection(a);
      await db.raw("set @n = ''").connection(b);
      const seen = [await row(db, 'select concat(@i) as i, concat(@n) as n, database()', b), await row(db, ALL, a)];
      await db.raw('use ??', [on.name]).connection(a);
      return seen;
    }),
  );

  reported("ROW_COUNT() after another connection's statement", 'NEEDS_REAL_COMMIT', (db) =>
    withTwo(db, async (a, b) => {
      await log(db, 'a').connection(a);
      await names(db).connection(b);
      await row(db, 'select row_count()', a);
    }),
  );
});

describeLibrary(['sqlite3', 'better-sqlite3'], 'sessions on SQLite', (on) => {
  const { same, reported } = fidelityOf(on);
  const orphan = (db) => outcome(db('loans').insert({ member_id: 99 }));

  same('foreign keys of each instance', (db, config) =>
    using(onConnect(config, 'pragma foreign_keys = off'), async (lax) => [
      await orphan(lax),
      await orphan(db),
      await orphan(lax),
    ]),
  );

  same('a file that one instance attaches', (db, config) =>
    using(onConnect(config, `attach '${config.connection.filename}.more' as more`), async (other) => {
      await names(db);
      return row(other, 'select count(*) as tables from more.sqlite_master');
    }),
  );

  if (on.client === 'sqlite3') return;

  same('an instance that opens the file for reading, and queries first', (db, config) =>
    using(withOptions(config, { options: { readonly: true } }), async (reader) => [
      await names(reader),
      await outcome(log(db, 'kept')),
      await outcome(log(reader, 'refused')),
      await lines(reader),
    ]),
  );

  reported('a function that one instance registers', 'SHARED_SETTINGS', (db) => {
    const afterCreate = (connection, done) =>
      done(
        null,
        connection.function('two', () => 2),
      );
    return using({ ...on.config, pool: { afterCreate } }, async (other) => [
      await names(db),
      await other.raw('select two()'),
    ]);
  });
});
