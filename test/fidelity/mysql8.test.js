// MySQL 8 itself is not run. These connections add to the test server's what MySQL 8.0.29 and later do differently.
const { expect } = require('chai');
const { databaseError, withRollback } = require('knex-sandbox');
const { outcome, script } = require('../support/application');
const { using } = require('../support/databases');
const { describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');

/** A config with one such connection. `server` tells what that has been sent, and what it is set to. */
function asMysql8(config, { isAdmin = false, detaches = true } = {}) {
  const server = { sent: [], detaches, isInXa: false };
  const answer = (sql) => {
    const setting = /xa_detach_on_prepare = (\w+)/.exec(sql);
    if (setting && !isAdmin) return { errno: 1227, sqlState: '42000', code: 'ER_SPECIFIC_ACCESS_DENIED_ERROR' };
    if (setting && server.isInXa)
      return { errno: 1766, sqlState: 'HY000', code: 'ER_VARIABLE_NOT_SETTABLE_IN_TRANSACTION' };
    if (/^create temporary/.test(sql) && server.isInXa && server.detaches)
      return { errno: 4091, sqlState: 'HY000', code: 'ER_XA_TEMP_TABLE' };
    if (/^xa (?:start|rollback)/.test(sql)) server.isInXa = sql.startsWith('xa start');
    if (setting) server.detaches = setting[1] === 'on';
    return setting ? 'do 0' : sql.replace('version()', "'8.0.36'");
  };
  const afterCreate = (connection, done) => {
    const { query } = Object.getPrototypeOf(connection);
    const intercept = (options, values, callback) => {
      server.sent.push(options.sql);
      const sql = answer(options.sql);
      if (typeof sql === 'string') return query.call(connection, { ...options, sql }, values, callback);
      return process.nextTick(callback, Object.assign(new Error(sql.code), sql));
    };
    connection.query = intercept;
    done();
  };
  return { server, config: { ...config, pool: { min: 0, max: 1, afterCreate } } };
}

describeLibrary(['mysql2'], 'a stand-in for MySQL 8', (on) => {
  const TEMPORARY = 'create temporary table scratch (a int)';
  const run = (options, work) => {
    const { server, config } = asMysql8(on.config, options);
    return using(config, (db) => work(db, server));
  };

  it('works for a user who may not set xa_detach_on_prepare', () =>
    run({}, async (db, server) => {
      expect(await withRollback(db, () => log(db, 'a').then(() => lines(db)), { strict: true })).to.eql(['a']);
      expect(server.sent.filter((sql) => /^xa start|xa_detach/.test(sql)).map((sql) => sql.slice(0, 8))).to.eql([
        'xa start',
      ]);
    }));

  it('switches it off for a temporary table, until the scope ends', () =>
    run({ isAdmin: true }, async (db, server) => {
      const work = async () => [await script(db, TEMPORARY), await outcome(log(db, 'a')), server.detaches];
      expect(await withRollback(db, work, { strict: true })).to.eql([['ok'], 'ok', false]);
      expect(server.detaches).to.equal(true);
    }));

  it('needs no privilege where the server has it off', () =>
    run({ detaches: false }, async (db) => {
      expect(await withRollback(db, () => log(db, 'a').then(() => script(db, TEMPORARY)))).to.eql(['ok']);
    }));

  for (const [when, isAdmin] of [
    ['without the privilege', false],
    ['after a write', true],
  ]) {
    it(`reports a temporary table ${when}`, () =>
      run({ isAdmin }, async (db) => {
        const work = async () => {
          if (isAdmin) await log(db, 'before');
          await script(db, TEMPORARY);
          await log(db, 'after');
        };
        const error = await rejection(withRollback(db, work));
        expect(error.code).to.equal('KNEX_SANDBOX_NEEDS_REAL_COMMIT');
        expect(error.message).to.contain('xa_detach_on_prepare').and.contain(TEMPORARY);
      }));
  }

  it('leaves no setting or variable of its own on the connection', () =>
    run({}, async (db, server) => {
      const state = async () =>
        (await db.raw('select @@lock_wait_timeout, @@foreign_key_checks, @@sql_safe_updates, @own'))[0];
      const before = await state();
      await db.raw('alter table log auto_increment = 9');
      await withRollback(db, () => script(db, 'set @own = 1, foreign_key_checks = 0', 'truncate log'), {
        resetSequences: true,
      });
      expect(await state()).to.eql(before);
      expect(server.sent.filter((sql) => /^set /.test(sql) && /(?<!@)@(?!@|`?own)/.test(sql))).to.eql([]);
    }));

  it("names the table in a duplicate key's message", async () => {
    const message = (db) => databaseError(db, 'uniqueViolation', { table: 'users', column: 'email' }).message;
    await run({}, (db) =>
      withRollback(db, async () => {
        await lines(db);
        expect(message(db)).to.match(/for key 'users\.users_email_unique'$/);
      }),
    );
    for (const [version, key] of [
      ['8.4', 'users.users_email_unique'],
      ['8.0.18', 'users_email_unique'],
      ['5.7', 'users_email_unique'],
    ])
      expect(await using({ ...on.config, version }, message)).to.contain(`for key '${key}'`);
  });
});
