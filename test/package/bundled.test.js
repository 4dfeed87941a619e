const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const esbuild = require('esbuild');
const { committed, describeLibrary, lines } = require('../support/library');
const { ROOT, run } = require('./run');

const DRIVERS = [
  'sqlite3',
  'better-sqlite3',
  'pg',
  'pg-query-stream',
  'mysql',
  'mysql2',
  'mariadb',
  'tedious',
  'oracledb',
];

describe('a knex that is bundled into the application', () => {
  let bundle;

  before(async () => {
    bundle = path.join(fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-bundle-')), 'application.js');
    const entryPoints = [path.join(__dirname, 'fixtures/bundled-application.js')];
    await esbuild.build({
      entryPoints,
      outfile: bundle,
      bundle: true,
      minify: true,
      platform: 'node',
      external: DRIVERS,
    });
  });

  after(() => fs.rmSync(path.dirname(bundle), { recursive: true, force: true }));

  it('is warned about on a Node that no longer calls EventEmitter.init', async () => {
    const program = `const { init } = events;
      Object.defineProperty(events, 'init', { get: () => init, set() {} });
      process.on('warning', ({ code }) => console.log(code));
      require('knex-sandbox').withRollback(() => {});`;
    expect(await run(process.execPath, ['-e', program], { cwd: ROOT })).to.equal('KNEX_SANDBOX_UNSUPPORTED_VERSION\n');
  });

  describeLibrary(['sqlite3', 'pg'], 'and opened before knex-sandbox loads', (on) => {
    for (const firstUse of on.client === 'pg' ? ['transaction'] : ['insert', 'raw', 'transaction']) {
      it(`joins a scope from its first ${firstUse}`, async () => {
        const args = [path.join(__dirname, 'fixtures/use-bundle.js'), bundle, JSON.stringify(on.config), firstUse];
        const printed = await run(process.execPath, args, { env: { NODE_PATH: path.join(ROOT, 'node_modules') } });
        expect(JSON.parse(printed)).to.eql({ lines: ['first', 'second'], verbs: ['insert', 'insert', 'select'] });
        expect(await committed(on.config, lines)).to.eql([]);
      });
    }
  });
});
