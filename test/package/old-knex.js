// Installs the packed package beside old versions of knex and the drivers, and runs a small suite on each.
// That needs the registry, so it is not part of `npm test`: run `npm run test:knex`.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { createDatabase, isAvailable, using } = require('../support/databases');
const { committed, createSchema, resetRows } = require('../support/library');
const { rejection } = require('../support/rejection');
const { createProject } = require('./project');
const { expectMochaToPass, run } = require('./run');

const ENGINES = { sqlite3: 'sqlite', pg: 'postgres', mysql2: 'mysql' };
const VERSIONS = [
  ['knex@0.95.0', 'pg@8.5.1', 'mysql2@2.3.3'],
  ['knex@0.95.15', 'pg@8.0.3', 'mysql2@2.3.3'],
  ['knex@1.0.7', 'pg@8.7.3', 'mysql2@2.3.3'],
  ['knex@2.4.2', 'pg@8.9.0', 'mysql2@3.1.2'],
  ['knex@2.5.1', 'pg@8.11.3', 'mysql2@3.6.0'],
  ['knex@3.1.0', 'pg@8.13.1', 'mysql2@3.11.5'],
];

describe('the packed package beside', function () {
  this.timeout(5 * 60_000);
  const databases = [];
  let store, tarball, baselines, env;
  const committedRows = () => Promise.all(databases.map(({ config }) => committed(config)));

  before(async () => {
    store = createProject();
    tarball = await store.pack();
    for (const [client, engine] of Object.entries(ENGINES).filter(([client]) => isAvailable(client))) {
      const database = await createDatabase(client);
      databases.push(database);
      await using(database.config, (db) => createSchema(db, engine).then(() => resetRows(db)));
    }
    baselines = await committedRows();
    env = { SUITE_CONFIGS: JSON.stringify(databases.map(({ config }) => config)) };
  });

  after(async () => {
    store.remove();
    for (const database of databases) await database.drop();
  });

  for (const packages of VERSIONS) {
    describe(packages.join(', '), () => {
      let project;

      before(async () => {
        project = createProject();
        await project.install([tarball, ...packages, 'pg-query-stream@4.2.4', 'mocha@10']);
        project.link('sqlite3');
        // knex 1.0 loads this fork of the driver.
        project.link('sqlite3', '@vscode/sqlite3');
        fs.cpSync(path.join(__dirname, 'any-knex'), project.cwd, { recursive: true });
        fs.writeFileSync(
          project.path('.mocharc.json'),
          '{ "require": "knex-sandbox/mocha", "spec": "suite.js", "timeout": 20000 }',
        );
      });

      after(() => project.remove());

      it('passes the suite, and leaves no row', async () => {
        await expectMochaToPass(project.cwd, env);
        expect(await committedRows()).to.eql(baselines);
      });

      it('restores after real commits', async () => {
        const seen = JSON.parse(await run(process.execPath, ['restore.js'], { cwd: project.cwd, env }));
        expect(seen).to.eql(databases.map(() => ['ben', 'cy']));
        expect(await committedRows()).to.eql(baselines);
      });
    });
  }

  describe('knex 0.21', () => {
    const TOO_OLD = /needs knex 0\.95 or later[^]*KNEX_SANDBOX_UNSUPPORTED_VERSION/;
    let project;
    const failureOf = (code) => rejection(run(process.execPath, ['-e', code], { cwd: project.cwd, timeout: 60_000 }));

    beforeEach(() => {
      project = createProject();
    });

    afterEach(() => project.remove());

    it('installs, and says when it is loaded that knex is too old', async () => {
      await project.install([tarball, 'knex@0.21.21']);
      expect((await failureOf('require("knex-sandbox")')).message).to.match(TOO_OLD);
    });

    it('says so for an instance of it beside a newer knex', async () => {
      await project.install([tarball, 'knex@3.1.0', 'old-knex@npm:knex@0.21.21']);
      project.link('sqlite3');
      const open = 'require("old-knex")({ client: "sqlite3", connection: ":memory:", useNullAsDefault: true })';
      for (const use of ['withRollback(db, () => {})', 'withRollback(() => db.raw("select 1"))']) {
        expect((await failureOf(`const db = ${open}; require("knex-sandbox").${use}`)).message).to.match(TOO_OLD);
      }
    });
  });
});
