const { execFile } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

const MOCHA = [require.resolve('mocha/bin/mocha.js'), '--no-config', '--timeout', '20000'];
const COMMANDS = {
  mocha: [...MOCHA, '--require', require.resolve('knex-sandbox/mocha')],
  'strict mocha': [...MOCHA, '--require', require.resolve('./fixtures/strict-hooks')],
  'node:test': [],
};

/** Runs a file of fixtures/ under a runner, in a process of its own. */
function runSpec(runner, file, env) {
  const command = [...COMMANDS[runner], path.join(__dirname, 'fixtures', file)];
  return new Promise((resolve) =>
    execFile(process.execPath, command, { env: { ...process.env, ...env }, timeout: 100_000 }, (error, out, err) =>
      resolve({ passed: !error, output: out + err }),
    ),
  );
}

/** Resolves to the JSON that `run` has a process write to the given file. */
async function withOutputFile(run) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-'));
  const file = path.join(folder, 'output.json');
  try {
    const { output } = await run(file);
    if (!fs.existsSync(file)) throw new Error(`The process did not finish:\n${output}`);
    return JSON.parse(fs.readFileSync(file, 'utf8'));
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}

module.exports = { runSpec, withOutputFile };
