const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expectFirstExampleToWork } = require('./first-example');
const { ROOT } = require('./pages');

/** Stands in for the installation, which first-example-packed.js really runs. */
function linkPackages(cwd) {
  const ours = (name) => path.join(ROOT, 'node_modules', name);
  const theirs = (name) => path.join(cwd, 'node_modules', name);
  fs.mkdirSync(theirs('.bin'), { recursive: true });
  fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
  fs.symlinkSync(ROOT, theirs('knex-sandbox'));
  for (const name of fs.readdirSync(ours('.'))) {
    if (!['.bin', 'mocha', 'knex-sandbox'].includes(name)) fs.symlinkSync(ours(name), theirs(name));
  }
  // Mocha looks for what it must require from its own real folder, so a link will not do.
  fs.cpSync(ours('mocha'), theirs('mocha'), { recursive: true, dereference: true });
  fs.symlinkSync(theirs('mocha/bin/mocha.js'), theirs('.bin/mocha'));
}

describe("docs: the README's first example", function () {
  this.timeout(120_000);
  let cwd;

  before(() => {
    cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-readme-'));
  });
  after(() => fs.rmSync(cwd, { recursive: true, force: true }));

  it('passes, exits and leaves no row behind', () => expectFirstExampleToWork(cwd, () => linkPackages(cwd)));
});
