const { expect } = require('chai');
const { formatQueries, SandboxError } = require('knex-sandbox');
const { query } = require('./made-queries');

// Users' snapshots hold these texts. None may change.
describe('formatQueries, version 1', () => {
  const [A, B] = ['9b1deb4d-3b7d-4bad-9bdd-2b0d7b3dcb6d', '1b9d6bcd-bbfd-4b2d-9b5d-ab8dfbbd4bed'];
  const circular = {};
  circular.self = circular;
  const LINES = [
    [
      query('SELECT "userId",  "a b" /* c */ FROM"t"\nWHERE x=$1;', [1]),
      'select userId, "a b" from t where x=? -- [1]',
    ],
    [query('select `a` from `t` where b = ?', ['x'], { engine: 'mysql' }), 'select a from t where b = ? -- ["x"]'],
    [query("select 'A  b\nc\t', 1.50"), "select 'A  b\\nc\\u0009', 1.50"],
    [query('BEGIN;', [], { transaction: 7 }), 'begin -- transaction 1'],
    [query('SAVEPOINT trx41;', [], { transaction: 7 }), 'savepoint <savepoint 1> -- transaction 1'],
    [query('RELEASE SAVEPOINT trx41;', [], { transaction: 7 }), 'release savepoint <savepoint 1> -- transaction 1'],
    [query('select trx41'), 'select trx41'],
    [
      query('select $1', [1], { transaction: 9, stubbed: true, error: new Error('a') }),
      'select ? -- [1], transaction 2, stubbed, failed',
    ],
    [query('drop table "_knex_temp_alter312"'), 'drop table _knex_temp_alter'],
    [
      query(`select '${A}', '2024-01-02 03:04:05'`, [B, A]),
      'select \'<uuid 1>\', \'<date>\' -- ["<uuid 2>", "<uuid 1>"]',
    ],
    [
      query('select 1', [new Date(), new Date().toISOString(), '2024-01-02']),
      'select 1 -- [<date>, "<date>", "2024-01-02"]',
    ],
    [
      query('select 2', [null, true, 2n, Buffer.alloc(3), { b: [1], a: 'x\n' }, circular]),
      'select 2 -- [null, true, 2, <3 bytes>, {"a": "x\\n", "b": [1]}, {"self": <circular>}]',
    ],
  ];
  const queries = LINES.map(([recorded]) => recorded);

  it('prints one line for each query', () => {
    expect(formatQueries(queries).split('\n')).to.eql(LINES.map(([, line]) => line));
    expect(formatQueries(queries, { version: 1 })).to.equal(formatQueries(queries));
    expect(formatQueries([])).to.equal('');
  });

  it('leaves bindings out on request', () => {
    expect(formatQueries([query('select $1', [1])], { bindings: false })).to.equal('select ?');
  });

  it('refuses a version that it does not have', () => {
    expect(() => formatQueries([], { version: 2 })).to.throw(SandboxError, '"version" must be 1');
  });
});
