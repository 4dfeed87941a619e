// The pg and mysql2 connections that an application opens beside knex.
const { promisify } = require('node:util');
const { expect } = require('chai');
const connectPgSimple = require('connect-pg-simple');
const express = require('express');
const session = require('express-session');
const { withoutScope, withRestore, withRollback } = require('knex-sandbox');
const mysql2 = require('mysql2');
const pg = require('pg');
const QueryStream = require('pg-query-stream');
const supertest = require('supertest');
const { gate, here, outcome } = require('../support/application');
const { createDatabase, using } = require('../support/databases');
const { committed, describeLibrary, lines, log } = require('../support/library');
const { warningsOf } = require('../support/warnings');

const JOIN = { otherConnections: 'join', strict: true };
const OTHER = 'KNEX_SANDBOX_OTHER_CONNECTION';
const insert = (line) => `insert into log (line) values ('${line}')`;

describeLibrary(['pg', 'mysql2'], "a connection that is not knex's", (on) => {
  const isPg = on.client === 'pg';
  let closers = [];
  afterEach(async () => {
    await Promise.all(closers.map((close) => close()));
    closers = [];
  });

  /** The driver's own pool, which takes callbacks. */
  function makePool(settings) {
    const all = { ...on.config.connection, ...settings };
    const pool = isPg ? new pg.Pool({ ...all, max: 2 }) : mysql2.createPool({ ...all, connectionLimit: 2 });
    closers.push(() => promisify((done) => pool.end(done))());
    return pool;
  }

  async function makeClient(settings) {
    const all = { ...on.config.connection, ...settings };
    const client = isPg ? new pg.Client(all) : mysql2.createConnection(all);
    await promisify((done) => client.connect(done))();
    closers.push(() => promisify((done) => client.end(() => done()))());
    return client;
  }

  const promised = (sender) => (isPg ? sender : sender.promise());
  const rowsOf = async (result) => (isPg ? (await result).rows : (await result)[0]);
  const linesOn = async (sender) =>
    (await rowsOf(promised(sender).query('select line from log order by line'))).map(({ line }) => line);
  const withCallback = (sender, method) => promisify((sql, done) => sender[method](sql, done));

  const WAYS = {
    "a pool's promises": () =>
      (
        (pool) => (sql) =>
          pool.query(sql)
      )(promised(makePool())),
    "a pool's callbacks": () => withCallback(makePool(), 'query'),
    "a client's promises": async () =>
      (
        (client) => (sql) =>
          client.query(sql)
      )(promised(await makeClient())),
    "a client's callbacks": async () => withCallback(await makeClient(), 'query'),
    ...(!isPg && {
      "a pool's execute": () => withCallback(makePool(), 'execute'),
      'a prepared statement': async () =>
        (
          (client) => async (sql) =>
            (await client.prepare(sql)).execute([])
        )(promised(await makeClient())),
    }),
  };

  for (const [way, make] of Object.entries(WAYS)) {
    it(`is refused a write under strict, through ${way}`, async () => {
      const send = await make();
      let sent;
      const test = async () => (sent = await outcome(send(insert('a'))));
      expect(await outcome(withRollback(test, { strict: true }))).to.equal(`failed: ${OTHER}`);
      expect([sent, await lines(on.db)]).to.eql([`failed: ${OTHER}`, []]);
      await send('select 1');
    });

    it(`joins one test after another, through ${way}`, async () => {
      const send = await make();
      for (const letter of 'ab') {
        const test = async () => {
          await Promise.all([1, 2, 3].map((n) => send(insert(letter + n))));
          return lines(on.db);
        };
        expect(await withRollback(on.db, test, JOIN)).to.eql([`${letter}1`, `${letter}2`, `${letter}3`]);
      }
      expect(await lines(on.db)).to.eql([]);
    });
  }

  it('warns once for each line that writes, and lets reads look from outside', async () => {
    const pool = makePool();
    const writers = {
      pg: [here(), (sql) => pool.query(sql)],
      mysql2: [here(), (sql) => pool.promise().query(sql)],
    };
    const [line, write] = writers[on.client];
    const warnings = await warningsOf(() =>
      withRollback(on.db, async () => {
        await log(on.db, 'knex');
        for (const letter of 'ab') await write(insert(letter));
        expect(await linesOn(pool)).to.eql(['a', 'b']);
      }),
    );
    expect(await on.db('log').del()).to.equal(2);
    expect(warnings.map(({ code }) => code)).to.eql([OTHER]);
    expect(warnings[0].message).to.contain(`line: ${line}\n`).and.contain('insert into log');
  });

  it('reports a select whose function writes, and not one whose function only reads', async () => {
    const create = (name, body) =>
      on.db.raw(
        isPg
          ? `create function ${name}() returns int language plpgsql as $$ begin ${body}; end $$`
          : `create function ${name}() returns int deterministic begin ${body}; end`,
      );
    await create('append', `${insert('job')}; return 1`);
    await create('add_job', 'return append()');
    await create('count_jobs', 'return (select count(*) from log)');
    const pool = promised(makePool());
    const call = (name) => outcome(withRollback(on.db, () => pool.query(`select ${name}()`), { strict: true }));
    expect([await call('count_jobs'), await call('add_job')]).to.eql(['ok', `failed: ${OTHER}`]);
    expect(await on.db('log').del()).to.equal(1);
  });

  it('is left alone with ignore, in withoutScope, under withRestore, and on another database', async () => {
    const pool = promised(makePool());
    await withRestore(on.db, () => pool.query(insert('restored')), { strict: true });
    await withRollback(() => pool.query(insert('ignored')), { strict: true, otherConnections: 'ignore' });
    await withRollback(() => withoutScope(() => pool.query(insert('outside'))), JOIN);
    expect(await lines(on.db)).to.eql(['ignored', 'outside']);
    await on.db('log').del();
    const elsewhere = await createDatabase(on.client);
    const client = await makeClient(elsewhere.config.connection);
    await withRollback(() => promised(client).query('create table kept (n integer)'), JOIN);
    await promised(client).query('select n from kept');
    await closers.pop()();
    await elsewhere.drop();
  });

  it('is recognised by another name of the host, and where the settings of knex are a function', async () => {
    const pool = promised(makePool({ host: on.config.connection.host.replace('127.0.0.1', 'localhost') }));
    await using({ ...on.config, connection: () => on.config.connection }, async (db) => {
      const test = async () => {
        await pool.query(insert('a'));
        await lines(db);
      };
      expect(await outcome(withRollback(db, test, { strict: true }))).to.equal(`failed: ${OTHER}`);
    });
    // It could be reported only afterwards.
    expect(await on.db('log').del()).to.equal(1);
  });

  it('is told from knex on a pool that both use', async () => {
    const connectionPool = makePool();
    await using({ client: on.client, connectionPool }, async (db) => {
      await lines(db);
      const test = () => promised(connectionPool).query(insert('a'));
      expect(await outcome(withRollback(db, test, { strict: true }))).to.equal(`failed: ${OTHER}`);
      expect(await withRollback(db, () => test().then(() => lines(db)), JOIN)).to.eql(['a']);
    });
  });

  it('joins each of several concurrent scopes, from a pool that they outnumber', async () => {
    const pool = makePool();
    const test = (letter) => withCallback(pool, 'query')(insert(letter)).then(() => linesOn(pool));
    const seen = await Promise.all([...'abcd'].map((letter) => withRollback(on.db, () => test(letter), JOIN)));
    expect(seen).to.eql([['a'], ['b'], ['c'], ['d']]);
  });

  it('is refused late work once it has joined', async () => {
    const pool = promised(makePool());
    const ended = gate();
    const leave = () => ({ late: ended.opened.then(() => pool.query(insert('late'))) });
    const { late } = await withRollback(on.db, leave, JOIN);
    ended.open();
    await warningsOf(async () => expect(await outcome(late)).to.equal('failed: KNEX_SANDBOX_LATE_QUERY'));
  });

  it('fails the scope for a transaction left open, and cannot commit it afterwards', async () => {
    const client = promised(await makeClient());
    const test = () => client.query('begin').then(() => client.query(insert('a')));
    expect(await outcome(withRollback(on.db, test, JOIN))).to.equal('failed: KNEX_SANDBOX_OPEN_TRANSACTION');
    await warningsOf(async () => {
      for (const sql of [insert('b'), 'commit'])
        expect(await outcome(client.query(sql))).to.equal('failed: KNEX_SANDBOX_LATE_QUERY');
    });
    await client.query('select 1');
  });

  it('serves the next test after one has left its transaction open', async () => {
    const client = promised(await makeClient());
    await outcome(withRollback(on.db, () => client.query('begin'), JOIN));
    expect(await withRollback(on.db, () => client.query(insert('a')).then(() => lines(on.db)), JOIN)).to.eql(['a']);
  });

  it('has its transaction rolled back when it is closed', async () => {
    const test = async () => {
      const client = promised(await makeClient());
      await client.query('begin');
      await client.query(insert('a'));
      await closers.pop()();
      return lines(on.db);
    };
    expect(await withRollback(on.db, test, JOIN)).to.eql([]);
  });

  it('stays outside, and says so, in a transaction that it began before the scope', async () => {
    const client = promised(await makeClient());
    await client.query('begin');
    expect(await outcome(withRollback(on.db, () => client.query(insert('a')), JOIN))).to.equal(`failed: ${OTHER}`);
    await client.query('rollback');
  });

  it('keeps its way of reading rows, and what it has set for its session', async () => {
    const client = promised(
      await makeClient(isPg ? { types: { getTypeParser: () => (text) => `<${text}>` } } : { dateStrings: true }),
    );
    await withRollback(
      on.db,
      () => client.query(isPg ? "set time zone 'Asia/Tokyo'" : "set time_zone = '+09:00'"),
      JOIN,
    );
    const sql = isPg ? "select current_setting('timezone') as value" : 'select from_unixtime(0) as value';
    const [{ value }] = await withRollback(on.db, () => rowsOf(client.query(sql)), JOIN);
    expect(value).to.equal(isPg ? '<Asia/Tokyo>' : '1970-01-01 09:00:00');
  });

  it('binds values and streams rows', async () => {
    const client = await makeClient({ namedPlaceholders: true });
    const test = async () => {
      if (isPg) await client.query({ name: 'add', text: 'insert into log (line) values ($1)' }, ["it's ?"]);
      else await client.promise().query('insert into log (line) values (:line)', { line: "it's ?" });
      const sql = 'select line from log';
      return (isPg ? client.query(new QueryStream(sql)) : client.query(sql).stream()).toArray();
    };
    expect(await withRollback(on.db, test, JOIN)).to.eql([{ line: "it's ?" }]);
  });

  it('does not take the connection with which knex cancels a statement', async () => {
    const slow = () => on.db.raw(isPg ? 'select pg_sleep(60)' : 'select sleep(60)').timeout(50, { cancel: true });
    const test = () => outcome(slow()).then(() => lines(on.db));
    expect(await withRollback(on.db, test, JOIN)).to.eql([]);
  });

  it("joins with Kysely's transactions", async () => {
    const { Kysely, MysqlDialect, PostgresDialect } = await import('kysely');
    const kysely = new Kysely({ dialect: new (isPg ? PostgresDialect : MysqlDialect)({ pool: makePool() }) });
    const add = (sender, line) => sender.insertInto('log').values({ line }).execute();
    const test = async () => {
      await log(on.db, 'knex');
      const undone = kysely
        .transaction()
        .execute((trx) => add(trx, 'gone').then(() => Promise.reject(new Error('undo'))));
      await Promise.all([outcome(undone), kysely.transaction().execute((trx) => add(trx, 'kept'))]);
      const seen = await kysely.selectFrom('log').select('line').orderBy('line').execute();
      return [seen.map(({ line }) => line), await lines(on.db), await committed(on.config, lines)];
    };
    expect(await withRollback(on.db, test, JOIN)).to.eql([['kept', 'knex'], ['kept', 'knex'], []]);
    expect(await outcome(withRollback(on.db, () => add(kysely, 'a'), { strict: true }))).to.equal(`failed: ${OTHER}`);
  });

  if (!isPg) return;
  it("joins with connect-pg-simple's sessions", async () => {
    await on.db.raw('create table session (sid text primary key, sess json, expire timestamp)');
    const store = new (connectPgSimple(session))({ pool: makePool(), pruneSessionInterval: false });
    const app = express().use(session({ store, secret: 'test', resave: false, saveUninitialized: false }));
    app.get('/', (request, response) => {
      request.session.visits = (request.session.visits ?? 0) + 1;
      response.json(request.session.visits);
    });
    const visitTwice = async () => {
      const browser = supertest.agent(app);
      return [(await browser.get('/')).body, (await browser.get('/')).body, (await on.db('session')).length];
    };
    for (let n = 0; n < 2; n++) expect(await withRollback(on.db, visitTwice, JOIN)).to.eql([1, 2, 1]);
    expect(await on.db('session')).to.eql([]);
    const warnings = await warningsOf(() => withRollback(on.db, visitTwice));
    expect(warnings.map(({ code }) => code)).to.include(OTHER);
  });
});
