// Follows the README's "Your first test" in an empty folder, block by block, as a new user would.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { run } = require('../package/run');
const { using } = require('../support/databases');
const { BLOCKS, read } = require('./pages');

function firstExample() {
  const lines = read('README.md').split('\n');
  const start = lines.indexOf('## Your first test');
  const end = lines.findIndex((line, index) => index > start && line.startsWith('## '));
  return BLOCKS.filter(({ file, line }) => file === 'README.md' && line > start && line < end);
}

/** Saves a block under the name that its first line gives. */
function save(cwd, code) {
  const [, name] = /^\/\/ (\S+)\n/.exec(code);
  fs.mkdirSync(path.dirname(path.join(cwd, name)), { recursive: true });
  fs.writeFileSync(path.join(cwd, name), code);
}

const shell = (commands, cwd) => run('sh', ['-ec', commands], { cwd, env: { NO_COLOR: '1' } });

/** `install` gets the commands of the first block. The later blocks are saved or run as they stand. */
async function expectFirstExampleToWork(cwd, install) {
  const [installation, ...steps] = firstExample();
  await install(installation.code);

  const passed = [];
  for (const { kind, code } of steps) {
    if (kind === 'sh') passed.push(/(\d+) passing/.exec(await shell(code, cwd))?.[1]);
    else save(cwd, code);
  }
  expect(passed).to.eql(['1', '3']);

  const connection = { filename: path.join(cwd, 'app_test.sqlite') };
  await using({ client: 'sqlite3', connection, useNullAsDefault: true }, async (db) => {
    expect(await db('users')).to.eql([]);
    expect(await db('outbox')).to.eql([]);
  });
}

module.exports = { expectFirstExampleToWork, shell };
