const { expect } = require('chai');
const { expect: jestExpect } = require('expect');
const knex = require('knex');
const { assertNoQuery, assertQueryCount, SandboxError } = require('knex-sandbox');
const sinon = require('sinon');
const { query } = require('./made-queries');

const CLIENTS = { postgres: 'pg', mysql: 'mysql2', sqlite: 'sqlite3' };
const instance = (client) => knex({ client, useNullAsDefault: true, log: { warn() {} } });

function check(recorded, { matching = [], missing = [] }) {
  for (const matcher of matching) assertQueryCount([recorded, recorded], 2, matcher);
  for (const matcher of missing) assertQueryCount([recorded], 0, matcher);
}

for (const [engine, client] of Object.entries(CLIENTS)) {
  describe(`matchers (${engine})`, () => {
    const db = instance(client);
    const sent = (builder) => {
      const { sql, bindings } = builder.toSQL().toNative();
      return query(sql, bindings, { engine });
    };

    it('ignores letter case, spacing, identifier quotes and placeholder style', () => {
      check(sent(db('users').where('users.teamId', '>=', 1).whereIn('id', [2, 3])), {
        matching: [
          'FROM users WHERE users.teamid>=?',
          'from "users"\n\twhere "users"."teamId" >= $1',
          'from `users` where `users` . `teamId` >= ? and id in(?,?)',
          'from [users] where users.teamId >= :team',
          'ect * from us',
        ],
        missing: ['fromusers', 'from posts', 'teamId <= ?', 'teamId >= 1', "from 'users'", 'id in (?)', "''"],
      });
    });

    it('compares literals exactly', () => {
      check(sent(db.raw("select 'a', 'delete from t', b from users where name = 'Ann  \"Lee\" $1' and c = 1")), {
        matching: ['NAME=\'Ann  "Lee" $1\' AND', "name='Ann ", 'Ann  "Lee"', 'B FROM', "'delete from t',B"],
        missing: ["name = 'ann", 'name = \'Ann "Lee', "'Ann  Lee", '\'Ann  "Lee" ?\'', 'DELETE FROM T', 'delete  from'],
      });
    });

    it('finds a comment, and does not take one for a wildcard', () => {
      check(sent(db.raw('select /* Monthly report */ a from t')), {
        matching: ['select a', 'SELECT /*monthly  report*/ a', 'monthly report'],
        missing: ['/* weekly */', 'select /* weekly */ a', '-- a'],
      });
    });

    it("matches a builder's whole SQL and its bindings, whichever engine built it", () => {
      const user = (on, id) => on('users').where({ id, born: new Date(5), key: Buffer.from('a') });
      check(sent(user(db, 1)), {
        matching: [...Object.values(CLIENTS).map((other) => user(instance(other), 1)), user(db, sinon.match.number)],
        missing: [user(db, 2), user(db, '1'), user(db, 1).first(), db('users')],
      });
      check(sent(db.raw('select ?', [1])), { matching: [db.raw('select ?', [1])], missing: [db.raw('select ?', [2])] });
      check(query(db.schema.dropTable('a').toString(), [], { engine }), {
        matching: [db.schema.dropTable('b').dropTable('a')],
        missing: [db.schema.dropTable('b')],
      });
    });
  });
}

describe('matchers', () => {
  const update = query('update "app"."users" set a = $1, b = $2 from posts', ['x', { tags: [1], at: new Date(5) }]);

  it("reads a fragment in the engine's own notation too", () => {
    check(query('select "a"::text, b[1], $$It$$'), { matching: ['`a` :: TEXT', 'B [1], $$It$$'], missing: ['$$it$$'] });
    check(query('select "Ann", ?', [], { engine: 'mysql' }), {
      matching: ['SELECT "Ann"'],
      missing: ['"ann"', ', @a'],
    });
  });

  it('needs every key of an object to hold', () => {
    check(update, {
      matching: [{ verb: 'update', table: 'users', sql: 'set A' }, { table: 'app.users' }, { table: 'posts' }],
      missing: [{ verb: 'select', table: 'users' }, { table: 'sers' }, { table: 'app.posts' }, { sql: /^set/ }],
    });
  });

  it('takes sinon and Jest matchers among the bindings, at any depth, and for all of them', () => {
    const binding = (...lists) => lists.map((bindings) => ({ bindings }));
    check(update, {
      matching: binding(
        ['x', { tags: [sinon.match.number], at: new Date(5) }],
        [/^x$/, sinon.match.has('tags')],
        [jestExpect.any(String), jestExpect.anything()],
        sinon.match.array.contains(['x']),
        jestExpect.arrayContaining(['x']),
      ),
      missing: binding(
        [],
        ['x'],
        ['x', { tags: [1] }],
        ['x', { tags: [1], at: new Date(6) }],
        [sinon.match.number, sinon.match.any],
      ),
    });
  });

  it('keeps no state in a global pattern, and calls a function with the query', () => {
    check(update, { matching: [/users/g, ({ rowCount }) => rowCount === 1], missing: [/USERS/, () => false] });
  });

  const WRONG = [
    [{ tabel: 'users' }, 'unknown key "tabel"'],
    [{ verb: 'SELECT' }, 'one of select, insert'],
    [{ table: undefined }, '"table" must be'],
    [{ sql: 1 }, '"sql" must be'],
    [{ bindings: 1 }, '"bindings" must be'],
    [{}, 'none of the keys'],
    [' ', 'empty string'],
    [undefined, 'got undefined'],
    [['a'], 'got an array'],
    [Promise.resolve(), 'got a promise'],
    [async () => false, 'returns a promise'],
    [instance('pg'), 'a knex instance'],
    [instance('sqlite3').schema.table('a', (table) => table.text('b').alter()), 'not known until it runs'],
  ];
  for (const [matcher, problem] of WRONG) {
    it(`refuses a wrong matcher, even with no queries: ${problem}`, () => {
      expect(() => assertNoQuery([], matcher)).to.throw(SandboxError, problem);
    });
  }

  it('refuses a function that turns out to return a promise', () => {
    expect(() => assertQueryCount([update], 1, () => Promise.resolve(false))).to.throw(SandboxError, 'a promise');
  });
});
