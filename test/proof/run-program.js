// Runs a generated program as application code, and gives back all that it saw.
const { AsyncResource } = require('node:async_hooks');
const { setTimeout: sleep } = require('node:timers/promises');
const { isDeepStrictEqual } = require('node:util');
const { withConnection } = require('../support/application');
const { LANES } = require('./schema');

const UNDO = new Error('undo');
const done = () => 'done';
const plain = (rows) => rows.map((row) => ({ ...row }));
const accounts = ({ table, area }) => table(`accounts${area}`);
const holds = ({ table, area }) => table(`holds${area}`);
const described = ({ code, message }) => ({ code, message: message.replace(/trx\d+/g, 'trx') });

const STEPS = {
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
  count: (at) => at.table('tallies').where({ id: at.area }).increment('amount', 1),
  async ticket(at) {
    const ticket = at.run.tickets.push(undefined);
    const [made] = await at.table('tickets').insert({ amount: at.area }, at.run.engine === 'mysql' ? undefined : 'id');
    // Not read back every time, since a read would put the rows of others out of sight for a moment.
    const id = made.id ?? made;
    at.run.tickets[ticket - 1] = ticket % 3 ? { id, amount: at.area } : await at.table('tickets').where({ id }).first();
    return 'done';
  },
  read: (at) => accounts(at).orderBy('id').then(plain),
  lock: (at) => accounts(at).orderBy('id').forUpdate().then(plain),
  // knex gives a stream's connection back to the pool, even one that the application holds.
  stream: (at) => (at.connection ? STEPS.read(at) : accounts(at).orderBy('id').stream().toArray().then(plain)),
  misspell: (at) => at.table('nowhere'),
  pause: (_, { ms }) => sleep(ms),
  transaction,
  /** Work on the instance that the transaction awaits. Foreign work began outside it, as the holder of a mutex does. */
  beside(at, { steps, isForeign }) {
    const work = () => runSteps(onInstance(at, at.area + LANES), steps);
    return isForeign ? at.outside(work) : work();
  },
  peek: (at) =>
    STEPS.read(onInstance(at, at.area)).then(async (rows) => [rows, await talliesOf(onInstance(at, at.area))]),
  look: (at) => talliesOf(at),
  /** Doubles a row under a lock, while other work tries to add to it. Only the first time has one outcome. */
  async contend(at, { ms }) {
    if (at.open[0].rival) return 'done';
    const row = (table) => table('contested').where({ id: at.area });
    const { amount } = await row(at.table).forUpdate().first();
    at.open[0].rival = at.outside(async () => row(at.run.db).increment('amount', 1));
    await sleep(ms);
    return row(at.table).update({ amount: amount * 2 });
  },
  parallel: (at, { lanes }) => Promise.all(lanes.map((steps, lane) => runSteps(onInstance(at, lane), steps))),
  scope: (at, { steps }) => at.run.undoing(() => runSteps({ ...at, outside: here() }, steps)),
};

/** The tallies of a lane, which its own work and the work beside that write. */
const talliesOf = ({ table, area }) =>
  table('tallies')
    .whereIn('id', [area % LANES, (area % LANES) + LANES])
    .orderBy('id')
    .pluck('amount');

/** A function that runs work as if it had begun here. */
const here = () => AsyncResource.bind((work) => work());

/** Where steps run. `open` are the transaction and savepoints around them. */
const onInstance = ({ run, outside }, area) => ({ run, outside, area, knex: run.db, table: run.db, open: [] });

async function runSteps(at, steps, seen = [], stopsAtFailure = false) {
  for (const step of steps) {
    try {
      seen.push(await STEPS[step.type](at, step));
    } catch (error) {
      seen.push(described(error));
      if (stopsAtFailure) throw error;
    }
  }
  return seen;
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
    // After a failed COMMIT, knex leaves SQLite's transaction open.
    if (!at.open[0] && error.message.startsWith('COMMIT;') && at.run.engine === 'sqlite') await at.knex.raw('rollback');
    return { seen, failure: described(error) };
  } finally {
    await frame.rival;
  }
}

/** How many tickets are left, and whether each has the id and the time that it was given. */
async function ticketsOf({ db, tickets }) {
  const rows = await db('tickets');
  const isAsGiven = (row) => tickets.some((given) => given && isDeepStrictEqual({ ...row, ...given }, { ...row }));
  return rows.map((row) => [row.amount, isAsGiven(row)]).sort();
}

/** `undoing` runs the steps of a nested scope. */
async function runProgram(db, engine, program, undoing) {
  const run = { db, engine, undoing, tickets: [] };
  const seen = await runSteps(onInstance({ run, outside: here() }, 0), program);
  return { seen, tickets: await ticketsOf(run) };
}

module.exports = { runProgram };
