const net = require('node:net');
const { once } = require('node:events');
const { expect } = require('chai');
const knex = require('knex');
const knex2 = require('knex2');
const { beginScope, recordQueries, SandboxError, withoutScope, withRollback } = require('knex-sandbox');
const { outcome, undone } = require('../support/application');
const { MAIN_DRIVERS, using } = require('../support/databases');
const { describeLibrary, lines, log, names } = require('../support/library');
const { rejection } = require('../support/rejection');

async function inMemory(client = 'sqlite3') {
  const db = knex({ client, connection: { filename: ':memory:' }, useNullAsDefault: true });
  await db.schema.createTable('log', (table) => table.string('line'));
  return db;
}

describe('targets', () => {
  let first, second;
  beforeEach(async () => ([first, second] = [await inMemory(), await inMemory('better-sqlite3')]));
  afterEach(() => Promise.all([first.destroy(), second.destroy()]));
  const logBoth = () => Promise.all([log(first, 'a'), log(second, 'a')]);
  const linesOfBoth = () => Promise.all([lines(first), lines(second)]);

  it('rolls back several databases', async () => {
    await withRollback([first, second], logBoth).then(() => withRollback(undefined, logBoth));
    expect(await linesOfBoth()).to.eql([[], []]);
  });

  it('leaves a database that is no target alone', async () => {
    await withRollback(first, logBoth);
    expect(await linesOfBoth()).to.eql([[], ['a']]);
  });

  it('gives a database to the innermost scope that covers it', async () => {
    expect(await withRollback(() => withRollback(first, logBoth).then(linesOfBoth))).to.eql([[], ['a']]);
    expect(await linesOfBoth()).to.eql([[], []]);
  });

  it('lets scopes on different databases end in any order', async () => {
    const scopes = [await beginScope(first), await beginScope(second)];
    await logBoth();
    await scopes[0].rollback();
    expect(await linesOfBoth()).to.eql([[], ['a']]);
    await scopes[1].rollback();
    expect(await linesOfBoth()).to.eql([[], []]);
  });

  it('says that a database in memory has no second connection', () =>
    withRollback(first, async () => {
      await log(first, 'a');
      expect(await outcome(withoutScope(() => lines(first)))).to.equal('failed: KNEX_SANDBOX_SINGLE_WRITER');
    }));

  describe('bad input', () => {
    const never = () => expect.fail('the callback ran');
    async function expectRefusal(promise, code, words) {
      const error = await rejection(promise);
      expect(error)
        .to.be.instanceOf(SandboxError)
        .and.include({ code: `KNEX_SANDBOX_${code}` });
      expect(error.message).to.match(words).and.not.contain('hunter2');
    }

    it('refuses what is not a knex instance', async () => {
      for (const target of [
        null,
        'postgres://ann:hunter2@localhost/app',
        { client: 'pg', connection: { password: 'hunter2' } },
        knex,
        [first, 1],
        first('log').where('a', 1),
      ]) {
        await expectRefusal(withRollback(target, never), 'INVALID_TARGET', /expected a knex instance/);
        await expectRefusal(beginScope(target), 'INVALID_TARGET', /expected a knex instance/);
      }
      await expectRefusal(withRollback([], never), 'INVALID_ARGUMENT', /empty/);
    });

    it('refuses a transaction', () =>
      first.transaction((trx) => expectRefusal(withRollback(trx, never), 'INVALID_TARGET', /got a transaction/)));

    it('refuses a destroyed instance, and its clone', async () => {
      const clone = first.withUserParams({});
      await first.destroy();
      for (const target of [first, clone])
        await expectRefusal(withRollback(target, never), 'INVALID_TARGET', /destroyed/);
    });

    it('refuses a missing callback and bad options', async () => {
      await expectRefusal(withRollback(first), 'INVALID_ARGUMENT', /expected a callback/);
      await expectRefusal(withRollback(first, second, never), 'INVALID_ARGUMENT', /expected a callback/);
      await expectRefusal(withRollback(first, never, { recrod: true }), 'INVALID_OPTION', /"recrod".*record/);
      await expectRefusal(beginScope({ lateQueries: 'wait' }), 'INVALID_OPTION', /'refuse' or 'join'/);
      await expectRefusal(
        withRollback(first, ({ queries }) => queries),
        'NOT_RECORDING',
        /record: true/,
      );
    });

    it('refuses another dialect, before a statement runs', () =>
      using({ client: 'cockroachdb', connection: { host: '127.0.0.1', port: 1 } }, async (db) => {
        await expectRefusal(withRollback(db, never), 'UNSUPPORTED_DIALECT', /cockroachdb.*pg/);
        await expectRefusal(
          withRollback(() => outcome(db('log'))),
          'UNSUPPORTED_DIALECT',
          /cockroachdb/,
        );
      }));

    for (const client of ['pg', 'mysql2']) {
      it(`passes on the driver's error for an unreachable server (${client})`, async () => {
        const server = net.createServer();
        await once(server.listen(0, '127.0.0.1'), 'listening');
        const connection = { host: '127.0.0.1', port: server.address().port };
        await once(server.close(), 'close');
        const error = await using({ client, connection, log: { warn() {} } }, (db) =>
          rejection(withRollback(db, () => db('log'))),
        );
        expect(error.code).to.equal('ECONNREFUSED');
      });
    }
  });
});

describeLibrary([...MAIN_DRIVERS, 'mysql'], 'knex 2.5', (on) => {
  it('is isolated and recorded, and shares a scope with knex 3', async () => {
    const old = knex2(on.config);
    try {
      await withRollback(
        old,
        async () => {
          await outcome(old('members').insert({ name: 'ada' }));
          await Promise.all([old.transaction((trx) => log(trx, 'kept')), undone(old, (trx) => log(trx, 'gone'))]);
          const { result, queries } = await recordQueries(old, () =>
            old.transaction((trx) => undone(trx, (inner) => log(inner, 'gone')).then(() => names(trx))),
          );
          expect([result, queries.map(({ verb }) => verb)]).to.eql([
            ['ada', 'ben'],
            ['insert', 'select'],
          ]);
          expect(await old('log').select('line').stream().toArray()).to.have.length(1);
          expect(await lines(on.db)).to.eql(['kept']);
        },
        { strict: true },
      );
    } finally {
      await old.destroy();
    }
  });
});

describeLibrary(['sqlite3'], 'instances that differ', (on) => {
  it('shares a file between the two drivers', () =>
    using({ ...on.config, client: 'better-sqlite3', pool: {} }, (other) =>
      withRollback(on.db, async () => {
        await log(on.db, 'a').then(() => other.transaction((trx) => log(trx, 'b')));
        expect(await lines(other)).to.eql(['a', 'b']);
      }),
    ));
});
