// Runs a generated program as application code, and gives back all that it saw.
const { setTimeout: sleep } = require('node:timers/promises');
const { withConnection } = require('../support/application');
const { LANES } = require('./schema');

const UNDO = new Error('undo');
const done = () => 'done';
const plain = (rows) => rows.map((row) => ({ ...row }));
const accounts = ({ table, area }) => table(`accounts${area}`);
const holds = ({ table, area }) => table(`holds${area}`);
const described = ({ code, message }) => ({ code, message: message.replace(/trx\d+/g, 'trx') });

const WRITES = {
  open: (at, { id }) => accounts(at).insert({ id, amount: 2 }).then(done),
  openTwo: (at, { id }) =>
    accounts(at)
      .insert([4, id].map((each) => ({ id: each, amount: 1 })))
      .then(done),
  upsert: (at, { id }) => accounts(at).insert({ id, amount: 9 }).onConflict('id').merge().then(done),
  add: (at, { id, amount }) => accounts(at).where('id', '>=', id).increment('amount', amount),
  close: (at, { id }) => accounts(at).where({ id }).del(),
  hold: (at, { id }) => holds(at).insert({ id, amount: 0 }).then(done),
  free: (at) => holds(at).del(),
  note: (at, { id }) => at.table('journal').insert({ id, amount: at.area }).then(done),
};

const OTHERS = {
  read: (at) => accounts(at).orderBy('id').then(plain),
  lock: (at) => accounts(at).orderBy('id').forUpdate().then(plain),
  // knex gives a stream's connection back to the pool, even one that the application holds.
  stream: (at) => (at.connection ? OTHERS.read(at) : accounts(at).orderBy('id').stream().toArray().then(plain)),
  misspell: (at) => at.table('nowhere'),
  pause: (_, { ms }) => sleep(ms),
  transaction,
  beside: (at, { steps }) => runSteps({ ...onInstance(at.run, at.area + LANES), hosts: at.open }, steps),
  peek(at) {
    at.run.needsTwoConnections ||= at.open[0].hasWritten;
    return OTHERS.read(onInstance(at.run, at.area));
  },
  parallel: ({ run }, { lanes }) => Promise.all(lanes.map((steps, lane) => runSteps(onInstance(run, lane), steps))),
  scope: (at, { steps }) => at.run.undoing(() => runSteps(at, steps)),
};

/** Where steps run. `open` are the transaction and savepoints around them; `hosts` those that they run beside. */
const onInstance = (run, area) => ({ run, area, knex: run.db, table: run.db, open: [], hosts: [] });

async function runSteps(at, steps, seen = [], stopsAtFailure = false) {
  for (const step of steps) {
    if (step.type in WRITES) for (const host of at.hosts) host.hasGuestWrite = true;
    if (at.open[0]) at.open[0].hasWritten ||= step.type in WRITES;
    try {
      seen.push(await (WRITES[step.type] ?? OTHERS[step.type])(at, step));
    } catch (error) {
      seen.push(described(error));
      // On PostgreSQL a failure dooms the work since the last savepoint.
      if (at.run.engine === 'postgres') noteUndone(at.run, at.open.at(-1));
      if (stopsAtFailure) throw error;
    }
  }
  return seen;
}

/** A savepoint cannot undo its own writes and keep those that ran beside it. */
function noteUndone(run, frame) {
  run.needsTwoConnections ||= frame?.hasGuestWrite;
}

async function endBy(trx, body) {
  await body(trx).then(
    () => trx.commit(),
    (error) => trx.rollback(error),
  );
  await trx.executionPromise;
}

const STYLES = {
  callback: ({ knex }, options, body) => knex.transaction(body, options),
  manual: async ({ knex }, options, body) => endBy(await knex.transaction(options), body),
  provider: async ({ knex }, options, body) => endBy(await knex.transactionProvider(options)(), body),
  raw(at, _, body) {
    const name = `level${at.open.length}`;
    const [begin, commit, rollback] = at.open[0]
      ? [`savepoint ${name}`, `release savepoint ${name}`, `ROLLBACK TO SAVEPOINT ${name}`]
      : ['/* by hand */ begin', 'COMMIT;', 'rollback'];
    const onConnection = async (connection) => {
      const send = (sql) => (connection ? at.knex.raw(sql).connection(connection) : at.knex.raw(sql));
      await send(begin);
      try {
        await body(at.knex, connection);
        await send(commit);
      } catch (error) {
        await send(rollback);
        throw error;
      }
    };
    return at.open[0] ? onConnection(at.connection) : withConnection(at.knex, onConnection);
  },
};

async function transaction(at, { style, commits, stopsAtFailure, options, steps }) {
  const frame = {};
  const seen = [];
  const body = async (knex, connection) => {
    // knex calls back even when its SAVEPOINT has failed, and then does not wait for the callback.
    if (knex.isCompleted?.()) return;
    const table = connection ? (name) => knex(name).connection(connection) : knex;
    await runSteps({ ...at, knex, connection, table, open: [...at.open, frame] }, steps, seen, stopsAtFailure);
    if (!commits) throw UNDO;
  };
  try {
    await STYLES[at.connection ? 'raw' : style](at, { ...options }, body);
    return { seen };
  } catch (error) {
    noteUndone(at.run, frame);
    if (error !== UNDO && at.run.engine === 'postgres' && !stopsAtFailure) noteUndone(at.run, at.open.at(-1));
    // After a failed COMMIT, knex leaves SQLite's transaction open.
    if (!at.open[0] && error.message.startsWith('COMMIT;') && at.run.engine === 'sqlite') await at.knex.raw('rollback');
    return { seen, failure: described(error) };
  }
}

/**
 * `undoing` runs the steps of a nested scope. `needsTwoConnections` says that the program read what an open
 * transaction had written, or undid a transaction beside which it had written.
 */
async function runProgram(db, engine, program, undoing) {
  const run = { db, engine, undoing };
  const seen = await runSteps(onInstance(run, 0), program);
  return { seen, needsTwoConnections: Boolean(run.needsTwoConnections) };
}

module.exports = { runProgram };
