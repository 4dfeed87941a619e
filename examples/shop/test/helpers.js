const { createFactory } = require('knex-sandbox');
const { db } = require('../src/db');

// The factory reads the schema, and makes up every required value and parent row that a test leaves out.
exports.factory = createFactory(db).define('products', { stock: 10 });

exports.stockOf = async ({ id }) => (await db('products').where({ id }).first()).stock;

exports.rejectionOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error) => error,
  );
