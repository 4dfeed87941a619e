const net = require('node:net');
const { once } = require('node:events');
const { expect } = require('chai');
const knex = require('knex');
const { createTestDatabase, SandboxError, workerConfig } = require('knex-sandbox');
const { onServer, using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { databaseOf, describeProject } = require('./project');

const log = { warn() {} };
const PASSWORD = 'hunter2secret';

describe('a bad config', () => {
  const cases = {
    null: [null, 'INVALID_ARGUMENT', 'got null'],
    'a URL': [`postgres://u:${PASSWORD}@127.0.0.1/db`, 'INVALID_ARGUMENT', 'got a string'],
    'an instance': [knex({ client: 'pg' }), 'INVALID_ARGUMENT', 'got a knex instance'],
    'a promise': [Promise.resolve({}), 'INVALID_ARGUMENT', 'Await it'],
    'a whole knexfile': [{ test: { client: 'pg' } }, 'INVALID_ARGUMENT', 'one environment'],
    'no client': [{ connection: {} }, 'INVALID_ARGUMENT', 'no `client`'],
    'an outside pool': [{ client: 'pg', connectionPool: {} }, 'INVALID_ARGUMENT', 'connectionPool'],
    'another dialect': [{ client: 'mssql' }, 'UNSUPPORTED_DIALECT', '"mssql"'],
    'an unknown client': [{ client: 'nosuch' }, 'UNSUPPORTED_DIALECT', '"nosuch"'],
  };
  for (const [title, [config, code, words]] of Object.entries(cases)) {
    it(`is refused: ${title}`, async () => {
      expect(() => workerConfig(config)).to.throw(SandboxError, words);
      const error = await rejection(createTestDatabase(config));
      expect(error.code).to.equal(`KNEX_SANDBOX_${code}`);
      expect(error.message).to.include(words).and.not.include(PASSWORD);
    });
  }

  it('may lack a connection until it is used, since every environment loads the knexfile', async () => {
    const config = workerConfig({ client: 'pg', connection: undefined, log });
    expect((await using(config, (db) => rejection(db.raw('select 1')))).message).to.include('no `connection`');
  });
});

describeProject(['pg', 'mysql2', 'mysql', 'mariadb'], 'connecting', (on) => {
  const isPostgres = on.client === 'pg';
  const urlOf = ({ user, password, host, port, database }) =>
    `${isPostgres ? 'postgres' : 'mysql'}://${user}:${encodeURIComponent(password)}@${host}${port ? `:${port}` : ''}/${database}`;
  const forms = {
    'a URL': urlOf,
    'an async function': (settings) => async () => ({ ...settings, expirationChecker: () => false }),
    ...(isPostgres && {
      connectionString: (settings) => ({ connectionString: `${urlOf(settings)}?application_name=x` }),
    }),
    ...(on.client === 'mysql2' && { uri: (settings) => ({ uri: urlOf(settings) }) }),
  };
  for (const [title, form] of Object.entries(forms)) {
    it(`takes ${title}`, async () => {
      const config = { ...on.project.config, connection: form(on.project.config.connection) };
      const db = await createTestDatabase(config);
      const names = [await databaseOf(db, on.client).finally(() => db.destroy())];
      names.push(await using(workerConfig(config), (worker) => databaseOf(worker, on.client)));
      for (const name of names) expect(name).to.include(`${on.project.label}_knex_sandbox_`);
    });
  }

  it('removes a database although the session that held it was ended', async () => {
    const { project } = on;
    const ours = `${project.label}_session`;
    const db = await createTestDatabase({
      ...project.config,
      connection: { ...project.config.connection, ...(isPostgres && { application_name: ours }) },
    });
    const [name] = await project.databases();
    if (isPostgres) {
      await onServer('pg', 'select pg_terminate_backend(pid) from pg_stat_activity where application_name = ?', [ours]);
    } else {
      const [[{ id }]] = await onServer(on.client, 'select is_used_lock(?) as id', [name]);
      await onServer(on.client, `kill ${id}`);
    }
    await db.destroy();
    expect(await project.databases()).to.deep.equal([]);
  });

  it('reports a server that hangs up, without the password', async () => {
    const server = net.createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const connection = { host: '127.0.0.1', port: server.address().port, user: 'u', password: PASSWORD };
    const error = await rejection(createTestDatabase({ client: on.client, connection })).finally(() => server.close());
    expect(error.code).to.equal('KNEX_SANDBOX_SERVER_UNAVAILABLE');
    expect(error.message).not.to.include(PASSWORD);
  });

  it('names a missing privilege, with a grant that is enough', async () => {
    const { project } = on;
    const user = project.label;
    const run = (sql) => onServer(on.client, sql);
    // A MySQL account for '%' would lose to an anonymous one for this very host.
    const host = isPostgres || (await run("select substring_index(user(), '@', -1) as host"))[0][0].host;
    const account = isPostgres ? user : `'${user}'@'${host}'`;
    await run(`create user ${account} ${isPostgres ? 'password' : 'identified by'} '${PASSWORD}'`);
    try {
      // As knex 2 leaves it on a config that it has been given.
      const connection = { ...project.config.connection, user };
      Object.defineProperty(connection, 'password', { value: PASSWORD, enumerable: false });
      const config = { ...project.config, connection, log };

      const error = await rejection(createTestDatabase(config));
      expect(error.code).to.equal('KNEX_SANDBOX_MISSING_PRIVILEGE');
      expect(error.message).to.include(isPostgres ? 'the CREATEDB privilege' : 'the CREATE privilege');
      expect((await using(workerConfig(config), (db) => rejection(db('users')))).message).to.equal(error.message);

      const grant = error.message.split('run: ')[1];
      if (!isPostgres) {
        await run(grant.replace('ALL', 'CREATE, DROP'));
        expect((await rejection(createTestDatabase(config))).message).to.include('the CREATE ROUTINE privilege');
        expect(await project.databases()).to.deep.equal([]);
      }
      await run(grant);
      const { value } = await project.run(undefined, { ...config, connection: { ...connection, password: PASSWORD } });
      expect(value).to.deep.equal(['seed@example.com']);
    } finally {
      for (const name of await project.databases()) await project.drop(name);
      await run(`drop user ${account}`);
    }
  });
});
