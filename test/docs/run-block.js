// Runs the block that it is given as JSON: first its top level, outside any scope, and then the tests that it
// defined, under the root hooks. Each block has a process, a folder and a database of its own.
const vm = require('node:vm');
const { expect } = require('chai');
const knex = require('knex');
const { mochaHooks } = require('knex-sandbox/mocha');
const { Mocha } = require('mocha');
const sinon = require('sinon');

const SQLITE = {
  client: 'sqlite3',
  connection: { filename: 'docs_test.sqlite' },
  useNullAsDefault: true,
  pool: { afterCreate: (connection, done) => connection.run('pragma foreign_keys = on', done) },
};

async function openDatabase(client) {
  const db = knex(client ? { client, connection: process.env.DATABASE_URL } : SQLITE);
  await db.schema.createTable('users', (table) => {
    table.increments();
    table.string('email').notNullable().unique();
    table.integer('balance').notNullable().defaultTo(0);
  });
  await db.schema.createTable('posts', (table) => {
    table.increments();
    table.integer('user_id').unsigned().notNullable().references('users.id');
    table.string('title').notNullable();
  });
  return db;
}

async function runBlock({ file, line, code, client }) {
  const db = await openDatabase(client);
  try {
    // As globals, so that a block may declare its own.
    Object.assign(globalThis, { db, expect, sinon });
    const mocha = new Mocha({ timeout: 10_000 });
    mocha.suite.emit('pre-require', globalThis, file, mocha);

    const block = { exports: {} };
    const source = `(async (require, module, exports, __dirname) => {\n${code}\n})`;
    const topLevel = vm.runInThisContext(source, { filename: file, lineOffset: line - 2 });
    await topLevel(require, block, block.exports, process.cwd());

    mocha.rootHooks(block.exports.mochaHooks ?? mochaHooks);
    const failures = await new Promise((resolve) => mocha.run(resolve));
    if (failures > 0) throw new Error(`${failures} of the block's tests failed.`);
  } finally {
    await db.destroy();
  }
}

function fail(error) {
  console.error(error);
  process.exit(1);
}

const neverFinished = () => fail('The block waits for something that never happens.');
process.on('beforeExit', neverFinished);
runBlock(JSON.parse(process.argv[2])).then(() => process.off('beforeExit', neverFinished), fail);
