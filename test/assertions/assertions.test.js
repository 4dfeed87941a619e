const { expect } = require('chai');
const sandbox = require('knex-sandbox');
const { failure, query, times } = require('./made-queries');

const { assertAtomic, assertNoNPlusOne, assertNoQuery, assertQuery, assertQueryCount, assertQueryOrder, SandboxError } =
  sandbox;

const users = query('select * from "users"');
const postsOf = (id, location = 'app.js:2') => query('select * from "posts" where "user_id" = $1', [id], { location });
const write = (transaction, sql = 'delete from "users"') => query(sql, [], { transaction });
const feed = [users, ...times(4, postsOf)];
const firstLine = (assertion) => failure(assertion).split('\n')[0];

describe('counting queries', () => {
  it('takes a number or inclusive bounds', () => {
    for (const count of [5, { min: 5 }, { max: 5 }, { min: 5, max: 5 }]) assertQueryCount(feed, count);
    expect(
      [0, 1, { min: 6 }, { max: 4 }, { min: 1, max: 2 }].map((n) => firstLine(() => assertQueryCount(feed, n))),
    ).to.eql(
      ['no query', '1 query', 'at least 6 queries', 'at most 4 queries', '1 to 2 queries'].map(
        (n) => `Expected ${n}, but 5 ran.`,
      ),
    );
  });

  it('counts matches', () => {
    assertQuery(feed, 'posts');
    assertQuery(feed, 'posts', { times: 4 });
    assertQuery(feed, 'tags', { times: 0 });
    assertNoQuery(feed, 'tags');
    expect(firstLine(() => assertQuery(feed, 'posts', { times: 1 }))).to.equal(
      'Expected 1 query matching "posts", but found 4.',
    );
    expect(firstLine(() => assertNoQuery(feed, /users/))).to.equal('Expected no query matching /users/, but found 1.');
  });

  it('refuses a count that is not one', () => {
    for (const count of [undefined, '1', -1, 1.5, NaN, {}, { most: 1 }, { max: -1 }, { min: 2, max: 1 }]) {
      expect(() => assertQueryCount([], count)).to.throw(SandboxError);
    }
    for (const options of [1, { time: 1 }, { times: '1' }, { times: null }]) {
      expect(() => assertQuery(feed, 'posts', options)).to.throw(SandboxError);
    }
  });
});

describe('assertQueryOrder', () => {
  it('allows queries between, and uses each once', () => {
    assertQueryOrder(feed, ['users', { bindings: [2] }, { bindings: [4] }]);
    expect(failure(() => assertQueryOrder(feed, ['users', 'users']))).to.include('NOT FOUND');
  });

  it('says how far it got', () => {
    expect(failure(() => assertQueryOrder(feed, ['posts', 'users', 'tags']))).to.include(
      '  "posts": found, #2\n  "users": NOT FOUND after #2; its last match is #1\n  "tags": not reached',
    );
  });

  it('checks every matcher, reached or not', () => {
    for (const matchers of [[], 'users', ['tags', { tabel: 'a' }]]) {
      expect(() => assertQueryOrder(feed, matchers)).to.throw(SandboxError);
    }
  });
});

describe('assertNoNPlusOne', () => {
  it('names the line and the count', () => {
    expect(failure(() => assertNoNPlusOne(feed))).to.include('  4 times at app.js:2\n    select * from "posts"');
  });

  it('sees through inlined values, lists of any length and other queries between', () => {
    const loop = times(3, (n) => [query(`select * from a where x in (${times(n, String)})`), write()]).flat();
    expect(failure(() => assertNoNPlusOne(loop))).to.include('3 times at app.js:1');
  });

  it('lets pass other lines, other shapes and writes', () => {
    assertNoNPlusOne([postsOf(1, 'a.js:1'), postsOf(2, 'a.js:2'), users, query('select 1'), write(), write()]);
  });

  it('has a threshold and an allow-list', () => {
    assertNoNPlusOne(feed, { threshold: 5 });
    assertNoNPlusOne(feed, { allow: ['tags', { table: 'posts' }] });
    expect(firstLine(() => assertNoNPlusOne(feed, { threshold: 4, allow: ['users'] }))).to.include('found 1');
    for (const options of [{ threshold: 1 }, { allow: 'posts' }, { allow: [{}] }, { limit: 3 }]) {
      expect(() => assertNoNPlusOne([], options)).to.throw(SandboxError);
    }
  });
});

describe('assertAtomic', () => {
  it('holds for writes in one transaction, whatever is read outside it', () => {
    assertAtomic([users, write(2), write(2), users]);
    assertAtomic([users]);
  });

  it('names the writes that were outside, or in another', () => {
    expect(firstLine(() => assertAtomic([write(1), write(), write(2)]))).to.equal(
      'Expected the writes to run in one transaction, but #2 ran outside any transaction; #1 ran in transaction 1; #3 ran in transaction 2.',
    );
    expect(failure(() => assertAtomic([write(1), write(2)]))).to.include('#2 ran in transaction 2');
  });

  for (const sql of [
    'delete from t',
    'drop index i',
    'with d as (delete from t returning *) select 1',
    'select 1; delete from t',
  ]) {
    it(`counts as a write: ${sql}`, () => {
      expect(failure(() => assertAtomic([write(undefined, sql)]))).to.include('#1 ran outside');
    });
  }
});

describe('a wrong first argument', () => {
  const CALLS = {
    assertQueryCount: [0],
    assertQuery: ['a', { times: 0 }],
    assertNoQuery: ['a'],
    assertQueryOrder: [['a']],
    assertNoNPlusOne: [],
    assertAtomic: [],
    formatQueries: [],
  };
  const WRONG = [
    [undefined, 'got undefined'],
    ['', 'got a string'],
    [{ length: 0 }, 'got an object'],
    [Promise.resolve([]), 'await recordQueries'],
    [{ result: 1, queries: [] }, 'Pass its `queries`'],
    [[{ id: 1 }], 'item 0'],
    [users, 'a single query'],
  ];
  for (const [name, rest] of Object.entries(CALLS)) {
    it(`is an error in ${name}`, () => {
      for (const [wrong, hint] of WRONG) {
        expect(() => sandbox[name](wrong, ...rest))
          .to.throw(SandboxError, hint)
          .with.property('code', 'KNEX_SANDBOX_INVALID_ARGUMENT');
      }
    });
  }
});

describe('a failure', () => {
  it('prints what was expected, the statements and the nearest miss', () => {
    const error = new Error('update "users" set "name" = $1 - permission denied');
    const update = query('update "users"\n  set "name" = $1', ['Ann'], { error, transaction: 1, stubbed: true });
    expect(failure(() => assertQuery([...feed, update], { verb: 'update', bindings: ['Bob'] }))).to.equal(
      `Expected a query matching { verb: 'update', bindings: ['Bob'] }, but found none.

6 queries recorded:
  1. select * from "users"
       at app.js:1
  2. select * from "posts" where "user_id" = $1
       4 times: #2 to #5
       bindings [1], [2], [3], ...
       at app.js:2
  6. update "users" set "name" = $1
       bindings ['Ann']
       failed: permission denied
       at app.js:1, in transaction 1, stubbed

Nearest miss: #6, update "users" set "name" = $1
  its bindings[0] is 'Ann', not 'Bob'`,
    );
  });

  it('finds the nearest miss of a misspelt string, and none where nothing is near', () => {
    expect(failure(() => assertQuery(feed, 'from post where userid'))).to.include('Nearest miss: #2');
    expect(failure(() => assertQuery(feed, 'vacuum'))).not.to.include('Nearest');
    expect(failure(() => assertQuery([query("select 'Ann'")], "'ann'"))).to.include('letter case inside a literal');
  });

  it('cuts long values, and escapes control characters', () => {
    const bindings = ['x'.repeat(1e5), Buffer.alloc(1e5), { a: 'y'.repeat(1e5) }, '\u001b[2J', ...times(1000, Number)];
    const message = failure(() =>
      assertQueryCount([query(`select '\u001b' ${', $1'.repeat(1e4)} from the_end`, bindings)], 0),
    );
    expect(message).to.have.length.below(1000).and.include('the_end').and.not.include('\u001b');
  });

  it('folds a long loop of several statements', () => {
    const loop = times(500, (id) => [postsOf(id), query(`delete from t where id = ${id}`)]).flat();
    const message = failure(() => assertQueryCount(loop, 2));
    expect(message).to.include('500 times: #1, #3, #5, ...').and.include('500 times, with other values: #2, #4');
    expect(message.split('\n')).to.have.length.below(15);
  });

  it('keeps the matches and the nearest miss when it has to leave statements out', () => {
    const many = [...times(200, (n) => query(`select c${n}`)), write()];
    expect(failure(() => assertNoQuery(many, 'delete')))
      .to.include('> 201. delete')
      .and.include('and 176 more');
    expect(failure(() => assertQuery(many, 'delete from posts'))).to.include('  201. delete');
  });

  it("begins its stack at the test's line", () => {
    expect(() => assertQueryCount([], 1))
      .to.throw('No queries were recorded')
      .with.property('stack')
      .that.matches(/\?\n +at .*assertions\.test\.js/);
  });
});
