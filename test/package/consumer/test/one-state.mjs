import { createRequire } from 'node:module';
import { expect } from 'chai';
import * as imported from 'knex-sandbox';
import { db } from '../db.js';

const require = createRequire(import.meta.url);
const required = require('knex-sandbox');

describe('require and import', () => {
  it('see the same scope', async () => {
    await imported.withRollback((scope) => expect(required.currentScope()).to.equal(scope));
    await required.withRollback((scope) => expect(imported.currentScope()).to.equal(scope));
  });

  it("put their stubs in the root hooks' scope", async () => {
    required.stubQuery('from notes', ['required']);
    imported.stubQuery('from drafts', ['imported']);
    expect([await db('notes'), await db('drafts')]).to.eql([['required'], ['imported']]);
  });

  for (const entry of ['knex-sandbox', 'knex-sandbox/mocha', 'knex-sandbox/chai', 'knex-sandbox/mock-knex']) {
    it(`give the same named exports of ${entry}`, async () => {
      const exported = { ...require(entry) };
      expect(exported).not.to.be.empty;
      expect({ ...(await import(entry)) }).to.include(exported);
    });
  }
});
