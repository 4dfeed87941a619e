// Runs the README's own install commands on the packed package. They need the registry, so this is not part of
// `npm test`: run `npx mocha --no-config test/docs/first-example-packed.js` after a build.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { run } = require('../package/run');
const { expectFirstExampleToWork, shell } = require('./first-example');
const { ROOT } = require('./pages');

describe("the README's first example, from the packed package", function () {
  this.timeout(15 * 60_000);
  let scratch;

  before(() => {
    scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-readme-'));
  });
  after(() => fs.rmSync(scratch, { recursive: true, force: true }));

  it('installs, passes, exits and leaves no row behind', async () => {
    await run('npm', ['pack', '--ignore-scripts', '--pack-destination', scratch], { cwd: ROOT });
    const cwd = path.join(scratch, 'project');
    fs.mkdirSync(cwd);
    await expectFirstExampleToWork(cwd, (commands) => shell(commands.replace('path/to/', '../'), cwd));
  });
});
