// Private databases on the real engines. A server without a URL is skipped, except in CI.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const knex = require('knex');

const URL_VARIABLES = { postgres: 'TEST_PG_URL', mysql: 'TEST_MYSQL_URL' };
const ENGINE_OF = {
  sqlite3: 'sqlite',
  'better-sqlite3': 'sqlite',
  pg: 'postgres',
  mysql2: 'mysql',
  mysql: 'mysql',
  mariadb: 'mysql',
};
const ALL_DRIVERS = Object.keys(ENGINE_OF);
const MAIN_DRIVERS = ['sqlite3', 'better-sqlite3', 'pg', 'mysql2'];
const log = { warn() {} };
let made = 0;

const serverUrl = (client) => process.env[URL_VARIABLES[ENGINE_OF[client]]];
const isAvailable = (client) => ENGINE_OF[client] === 'sqlite' || Boolean(serverUrl(client));

/** Settings for a database on the client's server; by default the one that its URL names. */
function serverConnection(client, database) {
  const url = new URL(serverUrl(client));
  return {
    host: url.hostname,
    port: Number(url.port) || undefined,
    user: decodeURIComponent(url.username),
    password: decodeURIComponent(url.password),
    database: database ?? url.pathname.slice(1),
  };
}

/** Runs `work` with an instance of its own, and destroys it. */
async function using(config, work) {
  const db = knex(config);
  try {
    return await work(db);
  } finally {
    await db.destroy();
  }
}

const onServer = (client, sql, bindings) =>
  using({ client, connection: serverConnection(client), log }, (db) => db.raw(sql, bindings));

/** Makes an empty database. Resolves to `{ name, config, drop }`. */
async function createDatabase(client) {
  const name = `sandbox_${process.pid}_${made++}_test`;
  if (ENGINE_OF[client] === 'sqlite') {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-'));
    const afterCreate = (connection, done) => {
      if (client === 'sqlite3') return connection.exec('pragma foreign_keys = on', done);
      connection.exec('pragma foreign_keys = on');
      done();
    };
    const connection = { filename: path.join(folder, `${name}.sqlite`) };
    const config = { client, connection, useNullAsDefault: true, pool: { afterCreate }, log };
    return { name, config, drop: async () => fs.rmSync(folder, { recursive: true, force: true }) };
  }
  await onServer(client, 'create database ??', [name]);
  const config = { client, connection: serverConnection(client, name), pool: { min: 0, max: 10 }, log };
  const drop = () => onServer(client, `drop database if exists ??${client === 'pg' ? ' with (force)' : ''}`, [name]);
  return { name, config, drop };
}

/**
 * A `describe` for each driver, with an empty database of its own.
 * `define` gets `{ client, engine }`, to which a `before` hook adds `db`, `config` and `name`.
 */
function describeOn(drivers, title, define) {
  for (const client of drivers) {
    (isAvailable(client) ? describe : describe.skip)(`${title} (${client})`, function () {
      const on = { client, engine: ENGINE_OF[client] };
      before(async () => {
        Object.assign(on, await createDatabase(client));
        on.db = knex(on.config);
      });
      define.call(this, on);
      after(async () => {
        await on.db?.destroy();
        await on.drop?.();
      });
    });
  }
}

module.exports = {
  ALL_DRIVERS,
  MAIN_DRIVERS,
  URL_VARIABLES,
  createDatabase,
  describeOn,
  isAvailable,
  onServer,
  serverConnection,
  using,
};
