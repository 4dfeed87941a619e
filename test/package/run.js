const { execFile } = require('node:child_process');
const path = require('node:path');
const { expect } = require('chai');

const ROOT = path.join(__dirname, '../..');
const SHOP = path.join(ROOT, 'examples/shop');

/** Resolves to what a program prints. If it fails, the error holds all of that. */
const run = (program, args, { env, ...options }) =>
  new Promise((resolve, reject) => {
    execFile(program, args, { ...options, env: { ...process.env, ...env } }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });

/** Runs the mocha that a folder would use, and expects tests to run, none to fail and the process to exit. */
async function expectMochaToPass(cwd, env) {
  const mocha = require.resolve('mocha/bin/mocha.js', { paths: [cwd] });
  const output = await run(process.execPath, [mocha, '--reporter', 'json'], { cwd, env, timeout: 60_000 });
  const { stats } = JSON.parse(output);
  expect(stats.tests).to.be.above(0);
  expect(stats.passes).to.equal(stats.tests);
}

module.exports = { ROOT, SHOP, expectMochaToPass, run };
