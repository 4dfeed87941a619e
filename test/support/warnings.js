const { setImmediate: nextTurn } = require('node:timers/promises');

/** Runs `work`, and resolves to our process warnings from it. They are not printed. */
async function warningsOf(work) {
  const warnings = [];
  const printers = process.listeners('warning');
  process.removeAllListeners('warning');
  process.on('warning', (warning) => String(warning.code).startsWith('KNEX_SANDBOX_') && warnings.push(warning));
  try {
    await work();
    await nextTurn();
  } finally {
    process.removeAllListeners('warning');
    for (const printer of printers) process.on('warning', printer);
  }
  return warnings;
}

module.exports = { warningsOf };
