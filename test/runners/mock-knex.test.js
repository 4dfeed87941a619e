const { execFile } = require('node:child_process');
const { promisify } = require('node:util');
const { expect } = require('chai');
const knex = require('knex');
const { withMockKnex } = require('knex-sandbox/mock-knex');
const mockKnex = require('mock-knex');
const sinon = require('sinon');
const { ALL_DRIVERS, describeOn, using } = require('../support/databases');
const { rejection } = require('../support/rejection');

const REAL = [{ id: 1 }];
const MOCKED = [{ id: 7 }];
const answerAll = (tracker) => tracker.on('query', (query) => query.response(MOCKED));

describeOn(ALL_DRIVERS, 'withMockKnex', (on) => {
  before(async () => {
    await on.db.schema.createTable('users', (table) => table.integer('id'));
    await on.db('users').insert(REAL);
  });
  afterEach(async () => {
    expect(mockKnex.isMocked(on.db)).to.equal(false);
    expect(await on.db.transaction((trx) => trx('users'))).to.eql(REAL);
    expect(await using(on.config, (other) => other('users'))).to.eql(REAL);
  });

  it('answers statements, transactions and streams with no database', async () => {
    const db = knex({ client: on.client, useNullAsDefault: true, log: { warn() {} } });
    await withMockKnex(db, async (tracker) => {
      tracker.on('query', (query) => query.response(MOCKED, { stream: query.sql.includes('streamed') }));
      expect(await db('users').first()).to.eql(MOCKED[0]);
      expect(await db.transaction((trx) => trx('users').pluck('id'))).to.eql([7]);
      expect(await db('streamed').stream().toArray()).to.eql(MOCKED);
      expect(tracker.queries.count()).to.equal(5);
    });
  });

  it('leaves other instances real meanwhile, and writes nothing', async () => {
    await withMockKnex(on.db, async (tracker) => {
      answerAll(tracker);
      expect(mockKnex.isMocked(on.db)).to.equal(true);
      await on.db('users').del();
      expect(await using(on.config, (other) => other.transaction((trx) => trx('users')))).to.eql(REAL);
    });
  });

  it('puts every property back, also when the callback throws', async () => {
    const parts = [on.db, on.db.client, Object.getPrototypeOf(on.db.client), mockKnex.getTracker().queries];
    const describe = () => parts.map((part) => Object.getOwnPropertyDescriptors(part));
    const before = describe();
    const failure = withMockKnex(on.db, (tracker) => {
      tracker.on('query', (query) => query.reject('refused'));
      return on.db('users');
    });
    expect((await rejection(failure)).message).to.match(/refused$/);
    expect(describe()).to.eql(before);
    expect(mockKnex.getTracker().listenerCount('query')).to.equal(0);
  });

  it('mocks a clone made meanwhile, and then lets it go', async () => {
    let clone;
    await withMockKnex(on.db, async (tracker) => {
      answerAll(tracker);
      clone = on.db.withUserParams({});
      expect(await clone('users')).to.eql(MOCKED);
    });
    expect(await clone('users')).to.eql(REAL);
  });

  it('nests and overlaps', async () => {
    await using(on.config, async (other) => {
      const first = withMockKnex(on.db, answerAll);
      const second = withMockKnex(other, async () => {
        await first;
        await withMockKnex(other, () => {});
        return [await on.db('users'), await other('users')];
      });
      expect(await second).to.eql([REAL, MOCKED]);
      expect(await other('users')).to.eql(REAL);
    });
  });

  it('refuses a statement for which nothing listens, instead of hanging', async () => {
    for (const run of [
      () => on.db('users'),
      () => on.db.transaction(() => {}),
      () => on.db('users').stream().toArray(),
    ]) {
      expect(await rejection(withMockKnex(on.db, run))).to.include({ code: 'KNEX_SANDBOX_UNANSWERED_QUERY' });
    }
  });

  it('times a statement out and cancels it', async () => {
    if (on.engine === 'sqlite') return expect(() => on.db('users').timeout(1, { cancel: true })).to.throw();
    const failure = withMockKnex(on.db, (tracker) => {
      tracker.on('query', () => {});
      return on.db('users').timeout(1, { cancel: true });
    });
    expect((await rejection(failure)).message).to.include('Defined query timeout');
  });

  it('works under fake timers', async () => {
    const clock = sinon.useFakeTimers();
    try {
      expect(await withMockKnex(on.db, (tracker) => answerAll(tracker) && on.db('users'))).to.eql(MOCKED);
    } finally {
      clock.restore();
    }
  });

  it('refuses wrong arguments', async () => {
    const problem = async (...parts) => (await rejection(withMockKnex(...parts))).message;
    expect(await problem(() => {})).to.include('expected a knex instance');
    expect(await problem(on.db)).to.include('expected a callback');
    expect(await on.db.transaction((trx) => problem(trx, () => {}))).to.include('got a transaction');
  });
});

describe('withMockKnex in a new process', () => {
  it('answers if the timers are fake at its first use', async () => {
    const program = `
      const { withMockKnex } = require('knex-sandbox/mock-knex');
      const db = require('knex')({ client: 'pg' });
      const clock = require('sinon').useFakeTimers();
      withMockKnex(db, (tracker) => tracker.on('query', (query) => query.response([7])) && db('users')).then((rows) => {
        clock.restore();
        console.log(JSON.stringify(rows));
      });`;
    const { stdout } = await promisify(execFile)(process.execPath, ['--eval', program], { cwd: __dirname });
    expect(stdout).to.equal('[7]\n');
  });
});
