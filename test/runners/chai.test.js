const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { SandboxError } = require('knex-sandbox');
const { sandboxChai } = require('knex-sandbox/chai');
const { query } = require('../assertions/made-queries');

const select = query('select * from "users" where "id" = $1', [1]);
const atomic = [select, query('delete from "posts"', [], { transaction: 1 })];
const careless = [select, select, query('update "users" set a = 1')];

// Each holds for the first list and not for the second.
const CHECKS = [
  [(to) => to.have.queryCount(2), atomic, careless, 'Expected 2 queries', 'Expected anything but 2 queries'],
  [(to) => to.have.queryCount({ max: 1 }, 'select'), atomic, careless, 'at most 1 query', 'at least 2 queries'],
  [(to) => to.have.query({ verb: 'delete' }), atomic, careless, 'Expected a query', 'Expected no query'],
  [(to) => to.have.query('select', { times: 2 }), careless, atomic, 'but found 1', 'but found 2'],
  [(to) => to.have.queriesInOrder(['select', 'delete']), atomic, careless, 'NOT FOUND', 'not to find'],
  [(to) => to.have.nPlusOne({ threshold: 2 }), careless, atomic, 'Expected an N+1', '2 times at app.js:1'],
  [(to) => to.be.atomic, atomic, careless, '#3 ran outside', 'not to run in one transaction'],
];

for (const name of ['chai4', 'chai5', 'chai']) {
  describe(`sandboxChai (${name})`, () => {
    const chai = require(name);
    const { expect, AssertionError } = chai;
    before(() => chai.use(sandboxChai));

    for (const [check, holds, fails, message, negatedMessage] of CHECKS) {
      it(String(check).replace('(to) => ', ''), () => {
        check(expect(holds).to);
        check(expect(fails).not.to);
        expect(() => check(expect(fails).to)).to.throw(AssertionError, message);
        expect(() => check(expect(holds).not.to)).to.throw(AssertionError, negatedMessage);
        expect(() => check(expect(undefined).to)).to.throw(SandboxError);
        expect(() => check(expect({ queries: fails }).not.to)).to.throw(SandboxError);
      });
    }

    it('does not let .not pass a wrong matcher', () => {
      expect(() => expect(atomic).not.to.have.query({ tabel: 'a' })).to.throw(SandboxError, 'unknown key');
    });

    it("chains, and keeps the test's own message", () => {
      expect(atomic).to.be.atomic.and.have.queryCount(2).and.have.query('posts');
      expect(() => expect(atomic, 'checkout').to.have.queryCount(1)).to.throw(/^checkout: Expected 1 query/);
    });
  });
}

describe('sandboxChai', () => {
  it('has types', function () {
    this.timeout(120_000);
    const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module node16 --target es2023 --types node'.split(
      ' ',
    );
    const file = path.join(__dirname, 'chai-types.mts');
    execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...flags, file], { stdio: 'inherit' });
  });
});
