// Pieces of application code for tests to combine.

/** 'ok', or the code of the error. */
const outcome = (work) =>
  Promise.resolve(work).then(
    () => 'ok',
    (error) => `failed: ${error.code ?? error.message}`,
  );

/** A transaction that does its work and then rolls back. */
const undone = (db, work, options) =>
  outcome(
    db.transaction(async (trx) => {
      await work(trx);
      throw new Error('undo');
    }, options),
  );

async function withConnection(db, work) {
  const connection = await db.client.acquireConnection();
  try {
    return await work(connection);
  } finally {
    await db.client.releaseConnection(connection);
  }
}

/** Sends each text in turn on one connection, and resolves to their outcomes. */
const script = (db, ...texts) =>
  withConnection(db, async (connection) => {
    const outcomes = [];
    for (const text of texts) outcomes.push(await outcome(db.raw(text).connection(connection)));
    return outcomes;
  });

function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** The `file:line` of the caller, or of a line near it. */
function here(offset = 0) {
  const [, file, line] = /\(?([^\s(]+):(\d+):\d+\)?$/.exec(new Error().stack.split('\n')[2]);
  return `${file}:${Number(line) + offset}`;
}

module.exports = { gate, here, outcome, script, undone, withConnection };
