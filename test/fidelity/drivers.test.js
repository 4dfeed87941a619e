const { promisify } = require('node:util');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { outcome, withConnection } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary } = require('../support/library');

const insert = (line) => `insert into log (line) values ('${line}')`;
const direct = (work) => (db) => withConnection(db, work);
const call = (target, method, ...args) => promisify(target[method]).call(target, ...args);
const TITLE = "as with real commits: the driver's own API";

describeLibrary(['pg'], TITLE, (on) => {
  const { same } = fidelityOf(on);

  same(
    'promises, callbacks and named statements',
    direct(async (client) => {
      const named = (text, values) => client.query({ name: 'add', text, values });
      await client.query('BEGIN');
      await named('insert into log (line) values ($1)', ['gone']);
      const { command } = await call(client, 'query', 'ROLLBACK');
      await named(undefined, ['kept']);
      const failures = [
        await outcome(named('select 1')),
        await outcome(client.query({ name: 'bad', text: 'selec' })),
        await outcome(client.query('select $1', 'x')),
      ];
      return [
        command,
        failures,
        client instanceof require('pg').Client,
        (await client.query({ text: 'select line from log', rowMode: 'array' })).rows,
      ];
    }),
  );

  same(
    'queries sent without waiting keep their order',
    direct((client) =>
      Promise.all(
        ['begin', insert('gone'), 'rollback', insert('kept')].map((text) =>
          client.query(text).then(({ command }) => command),
        ),
      ),
    ),
  );

  same(
    'a cursor',
    direct(async (client) => {
      const cursor = client.query(new (require('pg-cursor'))('select name from members order by id'));
      const rows = await cursor.read(1);
      await cursor.close();
      return [rows, (await client.query(insert('after'))).rowCount];
    }),
  );
});

describeLibrary(['mysql2', 'mysql', 'mariadb'], TITLE, (on) => {
  const { same } = fidelityOf(on);

  same(
    'beginTransaction, commit and rollback',
    direct(async (connection) => {
      for (const end of ['commit', 'rollback']) {
        await call(connection, 'beginTransaction');
        await call(connection, 'query', 'insert into log (line) values (?)', [end]);
        await call(connection, end);
      }
    }),
  );

  same(
    'several statements in a text',
    async (db) => {
      const [results] = await db.raw(
        'begin; insert into log (line) values (?); rollback; insert into log (line) values (?); select line from log',
        ['gone', 'kept'],
      );
      return [results.length, results.at(-1).map(({ line }) => line)];
    },
    ({ connection }) => ({ connection: { ...connection, multipleStatements: true } }),
  );

  same(
    'rows as events, with the connection paused for each',
    direct(async (connection) => {
      const seen = [];
      await new Promise((resolve) =>
        connection
          .query('select name from members order by id')
          .on(on.client === 'mariadb' ? 'data' : 'result', ({ name }) => {
            seen.push(name);
            if (on.client === 'mariadb') return;
            connection.pause();
            setTimeout(() => seen.push('done') && connection.resume(), 1);
          })
          .on('end', resolve),
      );
      return [...seen];
    }),
  );

  if (on.client !== 'mariadb') {
    same(
      'names and control among the values',
      direct(async (connection) => {
        await call(connection, 'query', 'set autocommit = ?', [0]);
        const text = 'insert into ?? set ?; savepoint ??; insert into ?? set ?; rollback to ??; commit';
        await call(connection, 'query', text, ['log', { line: 'kept' }, 'a', 'log', { line: 'gone' }, 'a']);
        await call(connection, 'query', 'set autocommit = ?', [true]);
      }),
      ({ connection }) => ({ connection: { ...connection, flags: 'MULTI_STATEMENTS' } }),
    );

    same(
      'an object from createQuery',
      direct(
        (connection) =>
          new Promise((resolve) => {
            const done = (error, { affectedRows }) => resolve([error, affectedRows]);
            connection.query(require(on.client).createQuery(insert('a'), [], done, {}));
          }),
      ),
    );
  }

  if (on.client === 'mysql') return;
  same(
    'prepared statements',
    direct(async (connection) => {
      await call(connection, 'execute', 'insert into log (line) values (?)', ['a']);
      await call(await call(connection, 'prepare', 'insert into log (line) values (?)'), 'execute', ['b']);
    }),
  );

  if (on.client !== 'mysql2') return;
  same(
    'the promise wrapper',
    direct(async (connection) => {
      const promised = connection.promise();
      await promised.beginTransaction();
      await promised.execute(insert('kept'));
      await promised.commit();
      return (await promised.query('select line from log'))[0];
    }),
  );
});

describeLibrary(['sqlite3'], TITLE, (on) => {
  const { same, reported } = fidelityOf(on);

  same(
    'exec, run, get, each and prepare',
    direct(async (database) => {
      await call(database, 'exec', `begin; ${insert('gone')}; rollback; begin; ${insert('kept')}; commit`);
      const changes = await new Promise((resolve) =>
        database.run('update members set credit = ?', 1, function () {
          resolve(this.changes);
        }),
      );
      const statement = database.prepare('insert into log (line) values (?)');
      await call(statement.run('a').run(['b']), 'finalize');
      const seen = [];
      await call(database, 'each', 'select line from log order by line', (_, { line }) => seen.push(line));
      return [changes, seen, await call(database, 'get', 'select name from members where id = $id', { $id: 2 })];
    }),
  );

  same(
    'serialize, wait, and get row by row',
    direct(async (database) => {
      database.serialize(function () {
        this.run('begin').run(insert('kept')).run('commit');
      });
      await call(database, 'wait');
      const statement = database.prepare('select name from members order by id');
      const next = () => call(statement, 'get');
      const rows = [await next(), await next(), await next()];
      await call(statement, 'reset');
      rows.push(await next());
      await call(statement, 'finalize');
      return rows;
    }),
  );

  reported(
    'backup',
    'NEEDS_REAL_COMMIT',
    direct((database) => new Promise((resolve) => database.backup(':memory:', resolve))),
  );
});

describeLibrary(['better-sqlite3'], TITLE, (on) => {
  const { same, reported } = fidelityOf(on);

  same(
    'exec, prepare, pragma and transaction',
    direct(async (database) => {
      database.exec(`begin; ${insert('gone')}; rollback; begin; ${insert('kept')}; commit`);
      const add = database.prepare('insert into members (name) values (?)');
      const addAll = database.transaction((...names) => names.map((name) => add.run(name).changes));
      const failure = await outcome((async () => addAll('cy', 'ada'))());
      const names = [...database.prepare('select name from members order by name').pluck().iterate()];
      return [
        failure,
        addAll.immediate('di'),
        names,
        database.inTransaction,
        database.pragma('foreign_keys', { simple: true }),
      ];
    }),
  );

  same(
    'a prepared pragma',
    direct((database) => {
      database.prepare('pragma synchronous = off').run();
      return ['foreign_keys', 'synchronous'].map((name) => database.prepare(`pragma ${name}`).pluck().get());
    }),
  );

  it('rolls back past an iterator that was left half read', () =>
    withRollback(on.db, () =>
      withConnection(on.db, (database) => {
        database.exec(insert('a'));
        const rows = database.prepare('select name from members order by id').iterate();
        expect(rows.next().value).to.eql({ name: 'ada' });
      }),
    ));

  reported(
    'backup',
    'NEEDS_REAL_COMMIT',
    direct((database) => outcome(database.backup(`${on.config.connection.filename}.copy`))),
  );
});
