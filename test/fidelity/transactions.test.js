const { setInterval: every, setTimeout: sleep } = require('node:timers/promises');
const { gate, outcome, script, undone } = require('../support/application');
const { ALL_DRIVERS } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log, names } = require('../support/library');

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const insert = (line) => `insert into log (line) values ('${line}')`;

describeLibrary(ALL_DRIVERS, 'as with real commits: transactions', (on) => {
  const { same } = fidelityOf(on);

  same('a failed lone statement spoils nothing', async (db) => [
    await log(db, 'before').then(() => 'ok'),
    await outcome(db('members').insert([{ name: 'cy' }, { name: 'ada' }])),
    await outcome(db('members').decrement('credit', 15)),
    await outcome(db.raw('selec 1')),
    await outcome(db('nowhere')),
    await outcome(log(db, 'after')),
  ]);

  same('a failure inside a transaction does what the engine does', (db) =>
    db.transaction(async (trx) => [
      await outcome(log(trx, 'first')),
      await outcome(trx('members').insert({ name: 'ada' })),
      await outcome(log(trx, 'second')),
      await outcome(trx.transaction((inner) => log(inner, 'third'))),
    ]),
  );

  same('a savepoint mends a failure', (db) =>
    db.transaction(async (trx) => {
      await log(trx, 'first');
      const failure = await outcome(trx.transaction((inner) => inner('members').insert({ name: 'ada' })));
      await trx.transaction((inner) =>
        undone(inner, (innermost) => log(innermost, 'gone')).then(() => log(inner, 'kept')),
      );
      return failure;
    }),
  );

  same('manual transactions and a provider', async (db) => {
    const provider = db.transactionProvider();
    await log(await provider(), 'kept');
    await (await provider()).commit();
    const trx = await db.transaction();
    await log(trx, 'gone');
    await trx.rollback();
    return [trx.isCompleted(), await outcome(log(trx, 'late'))];
  });

  same('many parallel transactions each end alone', (db) =>
    times(40, (n) =>
      n % 3
        ? outcome(db.transaction((trx) => log(trx, `kept ${n}`).then(() => sleep(1))))
        : undone(db, (trx) => log(trx, 'gone')),
    ),
  );

  same('parallel manual transactions each end alone', (db) =>
    times(4, async (n) => {
      const trx = await db.transaction();
      await log(trx, `a${n}`);
      await sleep(60);
      await log(trx, `b${n}`);
      await (n % 2 ? trx.commit() : trx.rollback());
    }),
  );

  same('a write waits for a transaction that waits for a timer of the test', async (db) => {
    const [started, finish] = [gate(), gate()];
    const slow = undone(db, async (trx) => {
      await log(trx, 'gone');
      started.open();
      await finish.opened;
    });
    await started.opened;
    const beside = outcome(log(db, 'kept'));
    await sleep(150);
    finish.open();
    return [await slow, await beside];
  });

  same('a write beside an open manual transaction survives its rollback', async (db) => {
    const trx = await db.transaction();
    await log(trx, 'gone');
    const beside = outcome(log(db, 'kept'));
    await sleep(80);
    await trx.rollback();
    return beside;
  });

  same('a lookup beside a transaction that waits for a timer of the test', async (db) => {
    const finish = gate();
    const slow = outcome(db.transaction((trx) => log(trx, 'kept').then(() => finish.opened)));
    const beside = sleep(20).then(() => names(db));
    await sleep(150);
    finish.open();
    return [await slow, await beside];
  });

  if (on.engine === 'sqlite') {
    same('a write that a transaction starts and does not await', async (db) => {
      let audit;
      await undone(db, async (trx) => {
        audit = outcome(log(db, 'audit'));
        await log(trx, 'gone');
        await log(trx, 'gone too');
      });
      return audit;
    });
  } else {
    for (const [when, ms] of [
      ['before', 9000],
      ['after', 60_000],
    ]) {
      same(
        `work on the instance in a manual transaction that set a deadline ${when} its last statement`,
        async (db) => {
          const deadline = gate();
          const trx = await db.transaction();
          if (when === 'after') await log(trx, 'mine');
          const timer = setTimeout(deadline.open, ms, 'hung');
          if (when === 'before') await log(trx, 'mine');
          const result = await Promise.race([outcome(log(db, 'beside')), deadline.opened]);
          clearTimeout(timer);
          await trx.commit();
          return result;
        },
      );
    }

    same('a transaction that awaits, with a deadline, a lookup begun outside it', async (db) => {
      const start = gate();
      const lookup = start.opened.then(() => names(db));
      return db.transaction(async (trx) => {
        await log(trx, 'mine');
        start.open();
        const deadline = gate();
        const timer = setTimeout(deadline.open, 9000, 'hung');
        return Promise.race([lookup, deadline.opened]).finally(() => clearTimeout(timer));
      });
    });
  }

  if (on.client === 'pg') {
    same(
      'a transaction may take longer than acquireConnectionTimeout',
      (db) =>
        Promise.all([
          undone(db, (trx) => log(trx, 'gone').then(() => sleep(900))),
          sleep(100).then(() => outcome(log(db, 'kept'))),
        ]),
      () => ({ acquireConnectionTimeout: 500 }),
    );

    same('others wait however slow a transaction is', (db) =>
      Promise.all([
        undone(db, (trx) => log(trx, 'gone').then(() => sleep(3300))),
        sleep(50).then(() => outcome(log(db, 'kept'))),
      ]),
    );
  }

  if (on.client === 'mysql2') {
    same('others wait for a transaction that polls', (db) => {
      async function poll() {
        const end = Date.now() + 1300;
        for await (const deadline of every(50, end)) if (Date.now() > deadline) return;
      }
      return Promise.all([
        undone(db, (trx) => log(trx, 'gone').then(poll)),
        sleep(50).then(() => outcome(log(db, 'kept'))),
      ]);
    });
  }

  same('isolation levels are accepted', async (db) => {
    await names(db);
    return db.transaction((trx) => log(trx, 'a').then(() => lines(trx)), { isolationLevel: 'repeatable read' });
  });

  same('readOnly lasts for its transaction', async (db) => [
    await outcome(db.transaction((trx) => log(trx, 'refused'), { readOnly: true })),
    await db.transaction((trx) => names(trx), { readOnly: true }),
    await outcome(log(db, 'allowed')),
  ]);

  same('raw control out of place', (db) =>
    script(
      db,
      'commit',
      'rollback',
      'release savepoint a',
      'begin',
      insert('a'),
      'begin',
      insert('b'),
      'rollback',
      'rollback to savepoint a',
    ),
  );

  same('raw savepoints, hidden, reused and missing', (db) =>
    script(
      db,
      'begin',
      'savepoint a',
      insert('1'),
      'savepoint b',
      insert('2'),
      'SAVEPOINT A',
      insert('3'),
      'rollback to a',
      insert('4'),
      'rollback to savepoint a',
      'release savepoint a',
      'rollback to b',
      insert('5'),
      'release savepoint nowhere',
      insert('6'),
      'rollback to b',
      'commit',
    ),
  );

  same('control behind comments and spaces', (db) =>
    script(
      db,
      '/* a */ BeGiN -- b\n;',
      insert('gone'),
      '\n\t-- c\nROLLBACK ;',
      ' begin;',
      insert('kept'),
      '/* rollback */ commit',
    ),
  );

  same('control inside text is text', async (db) => {
    await db.raw("insert into log (line) values ('; commit; ') /* ; commit */ -- ; rollback");
    return db.select(db.raw('1 as ??', ['commit'])).then(([row]) => Object.keys(row));
  });

  same('BEGIN and ROLLBACK sent through the pool', async (db) => {
    await db.raw('begin');
    await log(db, 'gone');
    await db.raw('rollback');
    await log(db, 'kept');
  });

  same('events show the statements of the application alone', async (db) => {
    const seen = [];
    for (const event of ['start', 'query', 'query-response', 'query-error']) db.on(event, () => seen.push(event));
    db.on('query', ({ sql, __knexTxId }) => seen.push(sql.replace(/trx\d+/, 'trx'), __knexTxId !== undefined));
    await log(db, 'a');
    await outcome(db('nowhere'));
    await db.transaction((trx) => undone(trx, (inner) => log(inner, 'b')));
    // knex 2.5 leaves a finished transaction's id on the pooled connection.
    if (!require('knex/package.json').version.startsWith('2.')) await lines(db);
    return [...seen];
  });

  same('batchInsert is all or nothing', async (db) => [
    await outcome(db.batchInsert('members', [{ name: 'cy' }, { name: 'di' }, { name: 'ada' }], 2)),
    await outcome(db.batchInsert('log', [{ line: 'a' }, { line: 'b' }, { line: 'c' }], 2)),
  ]);
});
