const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const { promisify } = require('node:util');
const { expect } = require('chai');
const { MAIN_DRIVERS } = require('../support/databases');
const { describeLibrary } = require('../support/library');

const fixture = (name) => path.join(__dirname, 'fixtures', name);

describeLibrary(MAIN_DRIVERS, 'a process', (on) => {
  it('leaves the database unchanged when it is killed mid-test', async () => {
    const child = spawn(process.execPath, [fixture('write-and-wait.js'), JSON.stringify(on.config)], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    expect(String(await once(child.stdout, 'data'))).to.equal('written\n');
    child.kill('SIGKILL');
    await once(child, 'close');
  });

  if (on.client !== 'better-sqlite3') return;
  it('does not grow over 10,000 scopes', async function () {
    this.timeout(120_000);
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--expose-gc',
      fixture('many-scopes.js'),
      JSON.stringify(on.config),
    ]);
    // Keeping anything of a scope would cost far more than 50 bytes each.
    expect(Number(stdout)).to.be.below(500_000);
  });
});
