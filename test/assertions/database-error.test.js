const { expect } = require('chai');
const knex = require('knex');
const { databaseError, SandboxError } = require('knex-sandbox');
const { ForeignKeyViolationError, Model, UniqueViolationError } = require('objection');
const { ALL_DRIVERS, describeOn } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { createTables, provokers } = require('./real-errors');

const NAMES = {
  uniqueViolation: { table: 'parents', column: 'code' },
  foreignKeyViolation: { table: 'children', column: 'parent_id' },
  deadlock: { table: 'parents' },
};
const PER_STATEMENT_OR_BUILD = ['sql', 'length', 'line'];

/** Drops what differs from one real error to the next: numbers, the statement, the database's name. */
const generalized = (text) =>
  text
    .replace(/\nsql: .*/s, '')
    .replace(/fails \(`\w+`/, 'fails (`db`')
    .replace(/for key '\w+\./, "for key '") // MySQL 8 qualifies the key, and MariaDB does not.
    .replace(/(?<=conn:|Process |process |transaction |=\(|tuple \()[\d,]+/g, 'N');

const fieldsOf = (error) =>
  Object.fromEntries(
    Object.entries(error).map(([key, value]) => {
      if (PER_STATEMENT_OR_BUILD.includes(key)) return [key, typeof value];
      return [key, typeof value === 'string' ? generalized(value) : value];
    }),
  );

describeOn(ALL_DRIVERS, 'databaseError', (on) => {
  before(() => createTables(on.db));

  for (const [kind, provoke] of Object.entries(provokers(on.engine))) {
    it(`is shaped like a real ${kind}`, async () => {
      const real = await provoke(on);
      const made = databaseError(on.db, kind, NAMES[kind]);
      expect(Object.getPrototypeOf(made)).to.equal(Object.getPrototypeOf(real));
      expect(made.name).to.equal(real.name);
      expect(fieldsOf(made)).to.eql(fieldsOf(real));
      expect(generalized(made.message)).to.equal(generalized(real.message.slice(real.message.indexOf(' - ') + 3)));
      expect(made.stack.split('\n')[1]).to.include(__filename);
    });
  }

  it('is recognised by Objection', async () => {
    class Parent extends Model {
      static tableName = 'parents';
    }
    const wrapped = (kind) =>
      rejection(Parent.query(on.db).runBefore(() => Promise.reject(databaseError(on.db, kind))));
    expect(await wrapped('uniqueViolation')).to.be.instanceOf(UniqueViolationError);
    expect(await wrapped('foreignKeyViolation')).to.be.instanceOf(ForeignKeyViolationError);
  });
});

describe('databaseError', () => {
  const db = knex({ client: 'pg' });

  it('needs no connection, and takes the name of a constraint', () => {
    const error = databaseError(db, 'uniqueViolation', { constraint: 'one_email' });
    expect(error).to.be.instanceOf(Error).and.include({ code: '23505', constraint: 'one_email' });
  });

  it('refuses wrong arguments', () => {
    expect(() => databaseError('pg', 'deadlock')).to.throw(SandboxError, 'expected a knex instance');
    expect(() => databaseError(db, 'timeout')).to.throw(SandboxError, 'one of uniqueViolation');
    expect(() => databaseError(db, 'deadlock', { tabel: 'a' })).to.throw(SandboxError, '"tabel"');
    expect(() => databaseError(knex({ client: 'mssql' }), 'deadlock')).to.throw(SandboxError, 'not supported');
  });
});
