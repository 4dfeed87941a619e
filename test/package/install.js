// Installs the package as a user would. That needs the registry and takes minutes, so it is not part of `npm test`:
// run `npm run test:package`. The git URL installs the last commit, and not the working tree.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { expect } = require('chai');
const lockfile = require('../../package-lock.json');
const { using } = require('../support/databases');
const { ROOT, SHOP, expectMochaToPass, run } = require('./run');

const SOURCES = {
  async 'the packed tarball'(scratch) {
    await run('npm', ['pack', '--pack-destination', scratch], { cwd: ROOT });
    return path.join(scratch, fs.readdirSync(scratch)[0]);
  },
  async 'a git URL'() {
    const commit = await run('git', ['rev-parse', 'HEAD'], { cwd: ROOT });
    return `git+${pathToFileURL(ROOT)}#${commit.trim()}`;
  },
};

const locked = (name) => `${name}@${lockfile.packages[`node_modules/${name}`].version}`;

for (const [source, prepare] of Object.entries(SOURCES)) {
  describe(`installed from ${source}`, function () {
    this.timeout(30 * 60_000);
    let scratch, cwd;
    const inProject = (...names) => path.join(cwd, ...names);
    const install = (...packages) => run('npm', ['install', '--prefer-offline', ...packages], { cwd });

    before(async () => {
      scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-install-'));
      const specifier = await prepare(scratch);
      cwd = path.join(scratch, 'project');
      fs.mkdirSync(cwd);
      fs.writeFileSync(inProject('package.json'), '{}');
      // knex's own declarations need Node's.
      await install(specifier, locked('knex'), locked('@types/node'));
      fs.cpSync(path.join(__dirname, 'consumer'), cwd, { recursive: true });
    });

    after(() => fs.rmSync(scratch, { recursive: true, force: true }));

    describe('beside knex alone', () => {
      it('brings no other package, and loads', async () => {
        const { dependencies = {}, peerDependencies } = require(inProject('node_modules/knex-sandbox/package.json'));
        const peers = Object.keys(peerDependencies).filter((name) => fs.existsSync(inProject('node_modules', name)));
        expect([...Object.keys(dependencies), ...peers]).to.eql(['knex']);

        const printed = await run(process.execPath, ['-p', 'typeof require("knex-sandbox").withRollback'], { cwd });
        expect(printed.trim()).to.equal('function');
      });

      it('holds every file that its exports name', () => {
        const { exports } = require(inProject('node_modules/knex-sandbox/package.json'));
        const files = Object.values(exports).flatMap((entry) => (entry.types ? Object.values(entry) : entry));
        expect(files.filter((file) => !fs.existsSync(inProject('node_modules/knex-sandbox', file)))).to.eql([]);
      });

      for (const [module, resolution] of [
        ['node16', 'node16'],
        ['esnext', 'bundler'],
      ]) {
        it(`compiles in a strict TypeScript project that resolves as ${resolution}`, async () => {
          fs.copyFileSync(inProject('types/usage.ts'), inProject('types/usage.mts'));
          const flags = `--strict --noEmit --target es2022 --types node --module ${module} --moduleResolution ${resolution}`;
          const tsc = require.resolve('typescript/bin/tsc');
          await run(process.execPath, [tsc, ...flags.split(' '), 'types/usage.ts', 'types/usage.mts'], { cwd });
        });
      }
    });

    describe('under mocha', () => {
      before(async () => {
        await install(...['mocha', 'chai', 'sinon', 'express'].map(locked));
        // Installing the driver again could mean compiling it again.
        const driver = path.dirname(require.resolve('sqlite3/package.json'));
        fs.symlinkSync(driver, inProject('node_modules/sqlite3'), 'junction');
      });

      it('rolls back every test, and shares one state between require and import', async () => {
        await expectMochaToPass(cwd);
        const config = {
          client: 'sqlite3',
          connection: { filename: inProject('notes.sqlite') },
          useNullAsDefault: true,
        };
        expect(await using(config, (db) => db('notes'))).to.eql([]);
      });

      it('runs the example shop', async () => {
        fs.cpSync(SHOP, inProject('shop'), { recursive: true });
        await expectMochaToPass(inProject('shop'), { SHOP_DATABASE_URL: '' });
      });
    });
  });
}
