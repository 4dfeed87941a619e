// Compiled by chai.test.js, and never run.
import { expect, use } from 'chai';
import type { Knex } from 'knex';
import type { RecordedQuery } from 'knex-sandbox';
import { sandboxChai } from 'knex-sandbox/chai';
import sinon from 'sinon';

declare const db: Knex;
declare const queries: readonly RecordedQuery[];

use(sandboxChai);
expect(queries).to.be.atomic.and.have.queryCount({ max: 2 }, db('users').where({ id: 1 }).first());
expect(queries).to.have.query({ bindings: sinon.match.array }, { times: 1 });
expect(queries).to.have.queriesInOrder(['a', /b/, db.raw('c'), db.schema.dropTable('d'), (query) => query.stubbed]);
expect(queries).not.to.have.nPlusOne({ threshold: 3, allow: [{ table: 'users', bindings: [sinon.match.any] }] });
// @ts-expect-error an unknown key
expect(queries).to.have.query({ tabel: 'users' });
// @ts-expect-error an unknown verb
expect(queries).to.have.query({ verb: 'upsert' });
// @ts-expect-error not a count
expect(queries).to.have.queryCount('1');
