// Installs the package as a user would. That needs the registry and takes minutes, so it is not part of `npm test`:
// run `npm run test:package`. The git URL installs the last commit, and not the working tree.
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { expect } = require('chai');
const lockfile = require('../../package-lock.json');
const { using } = require('../support/databases');
const { createProject } = require('./project');
const { ROOT, SHOP, expectMochaToPass, run } = require('./run');

const SOURCES = {
  'the packed tarball': (project) => project.pack(),
  async 'a git URL'() {
    const commit = await run('git', ['rev-parse', 'HEAD'], { cwd: ROOT });
    return `git+${pathToFileURL(ROOT)}#${commit.trim()}`;
  },
};

const locked = (name) => `${name}@${lockfile.packages[`node_modules/${name}`].version}`;

for (const [source, prepare] of Object.entries(SOURCES)) {
  describe(`installed from ${source}`, function () {
    this.timeout(30 * 60_000);
    let project, cwd;
    const inProject = (...names) => project.path(...names);
    // For a git URL npm installs our dev dependencies to build us. That needs no SQLite driver, so `make` is left out.
    const install = (...packages) => project.install(packages, { MAKE: 'true', npm_config_ignore_scripts: 'false' });

    before(async () => {
      project = createProject();
      cwd = project.cwd;
      // knex's own declarations need Node's.
      await install(await prepare(project), locked('knex'), locked('@types/node'));
      fs.cpSync(path.join(__dirname, 'consumer'), cwd, { recursive: true });
    });

    after(() => project.remove());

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
        project.link('sqlite3');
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

describe('npm finds no conflict with the packed tarball beside', function () {
  this.timeout(5 * 60_000);
  let project;

  beforeEach(() => {
    project = createProject();
  });

  afterEach(() => project.remove());

  for (const packages of [
    ['knex@2.4', 'pg@8.5', 'mocha@9', 'vitest@3', 'jest@29'],
    ['knex@0.21', 'mock-knex@0.4.9'],
    ['knex@0.95', 'vitest@4.0', 'chai@3', 'sinon@7', 'sqlite3@5', 'mysql2@2'],
    ['knex@1.0', 'mocha@7', 'jest@27', '@types/node@14', 'typescript@4'],
    ['knex@3', 'vitest@5', 'knex-pglite', 'pg-mem', 'knex-mock-client'],
  ]) {
    it(packages.join(', '), async () => {
      const flags = ['--package-lock-only', '--strict-peer-deps', '--save-dev'];
      await project.install([...flags, ...packages]);
      await project.install([...flags, await project.pack()]);
      expect(require(project.path('package-lock.json')).packages).to.have.property('node_modules/knex-sandbox');
    });
  }
});
