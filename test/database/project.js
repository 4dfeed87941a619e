// A small project on disk, with real worker processes, and a view of its databases that does not use the library.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { isAvailable, onServer, serverConnection, using } = require('../support/databases');

const isSqlite = (client) => client.includes('sqlite');
let made = 0;

/** The rows of a `knex.raw` select, on any driver. */
const rowsOf = (client, result) => (isSqlite(client) ? result : (result.rows ?? result[0]));

async function databaseOf(db, client) {
  if (isSqlite(client)) return path.parse((await db.raw('pragma database_list'))[0].file).name;
  return rowsOf(client, await db.raw(`select ${client === 'pg' ? 'current_database' : 'database'}() as name`))[0].name;
}

class Project {
  #workers = [];

  constructor(client) {
    this.client = client;
    this.label = `dbt${process.pid}x${made++}`;
    this.root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'project-')));
    this.config = {
      client,
      connection: isSqlite(client)
        ? { filename: path.join(this.root, `${this.label}.sqlite`) }
        : serverConnection(client, this.label),
      useNullAsDefault: true,
      migrations: { directory: path.join(this.root, 'migrations') },
      seeds: { directory: path.join(this.root, 'seeds') },
    };
    this.write('runs', '');
    this.migration(
      '1_users',
      `require('fs').appendFileSync(__dirname + '/../runs', 'x');
       await knex.schema.createTable('users', (t) => { t.increments(); t.string('email', 100).unique(); });`,
    );
    this.seed('seed@example.com');
  }

  write(file, text) {
    fs.mkdirSync(path.dirname(path.join(this.root, file)), { recursive: true });
    fs.writeFileSync(path.join(this.root, file), text);
  }

  migration(name, body) {
    this.write(`migrations/${name}.js`, `exports.up = async (knex) => { ${body} }; exports.down = async () => {};`);
  }

  seed(email) {
    this.write('seeds/users.js', `exports.seed = (knex) => knex('users').insert({ email: '${email}' });`);
  }

  /** How often the first migration has run, in any process. */
  get runs() {
    return fs.readFileSync(path.join(this.root, 'runs'), 'utf8').length;
  }

  get #folder() {
    return path.join(os.tmpdir(), `knex-sandbox-${process.getuid?.() ?? 'user'}-${this.client}`);
  }

  #files() {
    const files = fs.existsSync(this.#folder) ? fs.readdirSync(this.#folder) : [];
    return files.filter((file) => file.startsWith(`${this.label}_`));
  }

  fileOf(name, extension = '.sqlite') {
    return path.join(this.#folder, name + extension);
  }

  async databases() {
    if (isSqlite(this.client)) {
      return this.#files()
        .filter((file) => file.endsWith('.sqlite'))
        .map((file) => path.parse(file).name)
        .sort();
    }
    const sql =
      this.client === 'pg'
        ? 'select datname as name from pg_database'
        : 'select schema_name as name from information_schema.schemata';
    const names = rowsOf(this.client, await onServer(this.client, sql)).map(({ name }) => name);
    return names.filter((name) => name === this.label || name.startsWith(`${this.label}_`)).sort();
  }

  /** Runs `work` on a plain connection to one of the project's databases. */
  inspect(name, work) {
    const connection = isSqlite(this.client) ? { filename: this.fileOf(name) } : serverConnection(this.client, name);
    return using({ client: this.client, connection, useNullAsDefault: true }, work);
  }

  async drop(name) {
    if (!isSqlite(this.client)) {
      return onServer(this.client, `drop database if exists ??${this.client === 'pg' ? ' with (force)' : ''}`, [name]);
    }
    for (const file of this.#files()) if (file.startsWith(`${name}.`)) fs.rmSync(path.join(this.#folder, file));
  }

  /** Makes a database, as someone else would, with one table called `precious`. */
  async plant(name) {
    if (!isSqlite(this.client)) await onServer(this.client, 'create database ??', [name]);
    await this.inspect(name, (db) => db.schema.createTable('precious', (table) => table.integer('id')));
  }

  /** Starts a process that calls `entry` with the config. `ask` runs a function of its knex there. */
  start(entry = 'workerConfig', config = this.config) {
    const child = fork(path.join(__dirname, 'fixtures/worker.js'), [entry, JSON.stringify(config)], { execArgv: [] });
    const exit = once(child, 'exit').then(([code]) => code);
    const ask = async (work) => {
      child.send(String(work));
      const [reply] = await Promise.race([once(child, 'message'), exit.then(() => [{ error: { message: 'exited' } }])]);
      if (reply.error) throw Object.assign(new Error(), reply.error);
      return reply.value;
    };
    const worker = {
      ask,
      database: () => ask('(db) => databaseOf(db, db.client.config.client)'),
      emails: () => ask((db) => db('users').orderBy('id').pluck('email')),
      /** Resolves to the exit code. Nothing forces the process to exit. */
      finish: () => (child.send('finish'), exit),
      kill: () => (child.kill('SIGKILL'), exit),
    };
    this.#workers.push(worker);
    return worker;
  }

  /** One whole run of one worker. Resolves to its database and what `work` returned. */
  async run(work = (db) => db('users').orderBy('id').pluck('email'), config = this.config) {
    const worker = this.start('workerConfig', config);
    try {
      return { name: await worker.database(), value: await worker.ask(work) };
    } finally {
      await worker.finish();
      await this.settle();
    }
  }

  /** A server notices a moment later that a process has gone. */
  async settle() {
    await new Promise((resolve) => setTimeout(resolve, isSqlite(this.client) ? 0 : 100));
  }

  async remove() {
    await Promise.all(this.#workers.map((worker) => worker.kill()));
    for (const name of await this.databases()) await this.drop(name);
    for (const file of this.#files()) fs.rmSync(path.join(this.#folder, file));
    fs.rmSync(this.root, { recursive: true });
  }
}

/** A `describe` for each driver. `define` gets `{ client }`, which has a new `project` in each test. */
function describeProject(drivers, title, define) {
  for (const client of drivers) {
    (isAvailable(client) ? describe : describe.skip)(`${title} (${client})`, function () {
      this.timeout(60_000);
      const on = { client };
      beforeEach(() => (on.project = new Project(client)));
      define(on);
      afterEach(() => on.project.remove());
    });
  }
}

/** Polls until `condition` holds. The test's own timeout ends the wait. */
async function until(condition) {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 20).unref());
}

module.exports = { Project, databaseOf, describeProject, isSqlite, rowsOf, until };
