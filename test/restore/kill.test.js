const { fork } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { warningsOf } = require('../support/warnings');
const { ONE_PER_ENGINE, auditUsers, describeFresh, dump, run, takeSavedRows } = require('./support');

describeFresh(ONE_PER_ENGINE, 'withRestore, killed while it restores', (on) => {
  // The schema is put back by the same statements, whoever the user is.
  if (on.superuser) return;

  async function isKilledAt(step, statements) {
    const argument = JSON.stringify({ config: on.config, statements, step });
    const [code, signal] = await once(
      fork(path.join(__dirname, 'killed-process.js'), [argument], { execArgv: [] }),
      'exit',
    );
    if (signal !== 'SIGKILL') expect(code).to.equal(0);
    return signal === 'SIGKILL';
  }

  /** The next run mends the database, or else changes nothing until it is told to. */
  async function recover() {
    const found = await dump(on);
    try {
      await withRestore(on.db, () => {});
    } catch (error) {
      expect(error.code, error.message).to.equal('KNEX_SANDBOX_RESTORE_UNFINISHED');
      expect(await dump(on)).to.eql(found);
      await withRestore(on.db, () => {}, { ifUnfinished: 'restore' });
    }
  }

  it('loses nothing, at whichever step that is', async function () {
    this.timeout(600_000);
    await run(
      on.db,
      `create table users (id int ${on.engine === 'mysql' ? 'auto_increment primary key' : 'not null'})`,
    );
    await run(
      on.db,
      'create table audit (note text)',
      'insert into users values (1), (2)',
      "insert into audit values ('a')",
    );
    await auditUsers(on, ['insert']);
    if (on.engine !== 'postgres') {
      await run(on.db, 'create trigger second after insert on users for each row begin delete from audit; end');
    }
    const before = await dump(on);
    const statements = {
      postgres: ['drop table users, audit'],
      mysql: ['delete from users where id = 1', 'insert into users values (7)', 'drop table audit'],
      sqlite: ['drop table users', 'delete from audit'],
    }[on.engine];
    let step = 0;
    while (await isKilledAt(step, statements)) {
      const warnings = await warningsOf(recover);
      warnings.filter(({ message }) => message.includes('rows.sql')).forEach(takeSavedRows);
      expect(await dump(on), `step ${step}`).to.eql(before);
      step++;
    }
    expect(step).to.be.above(6);
    expect(await dump(on)).to.eql(before);
  });
});
