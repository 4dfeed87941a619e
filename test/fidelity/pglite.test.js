const { PGlite } = require('@electric-sql/pglite');
const { expect } = require('chai');
const knex = require('knex');
const PgliteClient = require('knex-pglite');
const sandbox = require('knex-sandbox');
const { gate, outcome, script, undone, withConnection } = require('../support/application');
const { createSchema, lines, log, names, resetRows, rowsOf } = require('../support/library');
const { rejection } = require('../support/rejection');

const { createFactory, databaseError, recordQueries, withRestore, withRollback, withoutScope } = sandbox;

describe('PostgreSQL with no server (pglite)', function () {
  // PGlite compiles its engine when it starts.
  this.timeout(180_000);
  let pglite, db, other, baseline;
  const open = () => knex({ client: PgliteClient, connection: { pglite } });

  before(async () => {
    pglite = new PGlite();
    await pglite.waitReady;
    db = open();
    other = open();
    await createSchema(db, 'postgres');
    await resetRows(db);
    baseline = await rowsOf(db);
  });

  afterEach('nothing has leaked', async () => {
    expect(pglite.isInTransaction(), 'a transaction is open').to.equal(false);
    expect(await rowsOf(db)).to.eql(baseline);
  });

  // Destroying either instance closes the database.
  after(() => Promise.all([db.destroy(), other.destroy()]));

  /** Expects the same results and rows in a strict scope as with real commits. */
  const same = (title, application) =>
    it(`is as with real commits: ${title}`, async () => {
      const observe = async () => ({ returned: await application(), rows: await rowsOf(db) });
      const isolated = await withRollback(db, observe, { strict: true });
      expect(await rowsOf(db), 'rows after the scope').to.eql(baseline);
      try {
        expect(isolated).to.eql(await observe());
      } finally {
        await resetRows(db);
      }
    });

  same('results of each kind of statement', async () => [
    await db('log').insert({ line: 'a' }).returning('line'),
    await db('members').update({ credit: 1 }),
    await db('members').orderBy('id').first(),
    await db('loans').del(),
    await db.raw("select ?::int[] as list, ?::jsonb as json, 'infinity'::float8 as far", [[1, 2], { a: 1 }]),
    await db('members').orderBy('id').stream().toArray(),
  ]);

  same('statements after a failed one', async () => [
    await db('members')
      .insert({ name: 'ada' })
      .catch(({ message, code, constraint }) => [message, code, constraint]),
    await outcome(db.raw('select 1; select 2')),
    await outcome(db.raw('select ?::boolean', [{}])),
    await outcome(log(db, 'a')),
  ]);

  same('transactions, nested and side by side', () =>
    Promise.all([
      db.transaction((trx) => log(trx, 'kept').then(() => undone(trx, (inner) => log(inner, 'gone')))),
      undone(db, (trx) => log(trx, 'gone too')),
      outcome(log(db, 'alone')),
    ]),
  );

  same('an aborted transaction', () =>
    script(db, 'begin', "insert into log (line) values ('a')", 'select 1/0', 'select 1', 'commit', 'select 1'),
  );

  same('a deferred key', async () => [
    await outcome(db.transaction((trx) => trx('holds').insert({ member_id: 9 }))),
    await outcome(db('holds').insert({ member_id: 9 })),
    await outcome(db('holds').insert({ member_id: 1 })),
  ]);

  same('a local setting', async () => {
    await db.transaction((trx) => trx.raw("select set_config('app.user', ?, true)", ['a "b"']));
    return (await db.raw("select current_setting('app.user', true) as name")).rows;
  });

  same('the time of each transaction', async () => {
    const now = async () => Number((await db.raw('select extract(epoch from now()) as at')).rows[0].at);
    const first = await now();
    await db.raw('select pg_sleep(0.01)');
    return (await now()) > first;
  });

  same("PGlite's own methods on a checked-out connection", () =>
    withConnection(db, async (connection) => [
      (await connection.exec("begin; insert into log (line) values ('a'); commit; select 1 as one")).map(
        ({ command, rows }) => [command, rows],
      ),
      await connection.sql`select ${'b'}::text as line`,
      await connection.transaction(async (tx) => {
        await tx.query('insert into log (line) values ($1)', ['kept']);
        return connection.isInTransaction();
      }),
      await connection.transaction(async (tx) => {
        await tx.exec("insert into log (line) values ('gone')");
        await tx.rollback();
        return outcome(tx.query('select 1'));
      }),
      await outcome(connection.transaction((tx) => tx.query('select 1/0'))),
    ]),
  );

  it('rolls back a schema change, and an inner scope by itself', async () => {
    await withRollback(db, async () => {
      await db.schema.createTable('extra', (table) => table.increments());
      await log(db, 'outer');
      await withRollback(db, () => log(db, 'inner'));
      expect(await lines(db)).to.eql(['outer']);
    });
    expect(await db.schema.hasTable('extra')).to.equal(false);
  });

  it('lets concurrent scopes take turns', async () => {
    const own = (line) => withRollback(db, () => log(db, line).then(() => lines(db)));
    expect(await Promise.all([own('a'), own('b')])).to.eql([['a'], ['b']]);
  });

  it('shares a scope between two instances on one PGlite', () =>
    withRollback(db, async () => {
      await log(db, 'a');
      await other.transaction((trx) => log(trx, 'b'));
      expect(await lines(other)).to.eql(['a', 'b']);
      expect(await outcome(withoutScope(() => lines(other)))).to.equal('failed: KNEX_SANDBOX_SINGLE_WRITER');
    }));

  it('runs withoutScope() until the scope has written', () =>
    withRollback(db, async () => {
      await names(db);
      expect(await withoutScope(() => names(db))).to.eql(['ada', 'ben']);
      await log(db, 'a');
      expect(await outcome(withoutScope(() => lines(db)))).to.equal('failed: KNEX_SANDBOX_SINGLE_WRITER');
    }));

  it('stays open when a test leaves a statement running', async () => {
    const started = gate();
    const mayRun = gate();
    pglite.query = async (...args) => {
      delete pglite.query;
      started.open();
      await mayRun.opened;
      return pglite.query(...args);
    };
    const scope = await sandbox.beginScope(db);
    const running = outcome(log(db, 'a'));
    await started.opened;
    const ended = outcome(scope.rollback());
    setImmediate(mayRun.open);
    await Promise.all([running, ended]);
    expect(pglite.closed).to.equal(false);
  });

  it('reports a commit on the PGlite object itself, and stays open', async () => {
    const error = await rejection(withRollback(db, () => log(db, 'a').then(() => pglite.exec('commit'))));
    expect(error.message).to.match(/on the PGlite object itself/);
    await resetRows(db);
    await withRollback(db, () => log(db, 'b'));
  });

  it('resets sequences', async () => {
    const insert = () => withRollback(db, () => db('log').insert({}).returning('id'), { resetSequences: true });
    expect([await insert(), await insert()]).to.eql([[{ id: 1 }], [{ id: 1 }]]);
  });

  it('records statements', async () => {
    const work = () => db.transaction((trx) => trx('members').update({ credit: 0 }));
    const { queries } = await withRollback(db, () => recordQueries(db, work));
    expect(queries).to.have.length(1);
    expect(queries[0]).to.include({ verb: 'update', rowCount: 2 });
    expect(queries[0].location).to.include(__filename);
  });

  it('stubs results and errors', () =>
    withRollback(db, async () => {
      sandbox.stubQuery({ verb: 'select', table: 'members' }, ['stubbed']);
      sandbox.stubQuery({ verb: 'insert' }, databaseError(db, 'deadlock'));
      expect([await names(db), await outcome(log(db, 'a'))]).to.eql([['stubbed'], 'failed: 40P01']);
    }));

  it('makes rows with the factory', () =>
    withRollback(db, async () => {
      await db.raw("create type mood as enum ('calm', 'cross')");
      await db.raw(`create table visits (
        id uuid primary key, loan_id integer not null references loans, mood mood not null, tags text[] not null,
        details jsonb not null, at timestamptz not null, day date not null, paid boolean not null, photo bytea not null,
        price numeric(5, 2) not null check (price > 10), stay interval not null, big bigint not null unique)`);
      const factory = createFactory(db);
      const visit = await factory.create('visits', { tags: ['a'], details: { b: [1] } });
      expect(visit).to.eql(await db('visits').first());
      expect(visit).to.deep.include({ tags: ['a'], details: { b: [1] } });
      await factory.createMany('visits', 3);
      expect(await db('visits').join('loans', 'loans.id', 'loan_id')).to.have.length(4);
    }));

  it('is refused by withRestore() and by test databases', async () => {
    const config = { client: PgliteClient, connection: { pglite } };
    for (const use of [() => withRestore(db, () => {}), () => sandbox.createTestDatabase(config)]) {
      const error = await rejection(use());
      expect(error.code, error.stack).to.equal('KNEX_SANDBOX_UNSUPPORTED_DIALECT');
      expect(error.message).to.match(/pglite/i);
    }
  });
});
