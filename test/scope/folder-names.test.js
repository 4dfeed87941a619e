const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { expect } = require('chai');
const { recordQueries } = require('knex-sandbox');
const { describeLibrary } = require('../support/library');

const NAMES = ['Program Files (x86)', 'a) b (c', '(a)', 'async at 1:2', 'eval at x', '100% ü #1', 'my_node_modules'];
const FUNCTIONS = "[(db) => db('log'),\nfunction named(db) { return db('log'); }]";

describeLibrary(['sqlite3'], "the application's line, in a folder", (on) => {
  let root;

  before(() => {
    root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-folders-')));
  });

  after(() => fs.rmSync(root, { recursive: true, force: true }));

  function write(name, source) {
    const file = path.join(root, name);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, source);
    return file;
  }

  async function locationsOf(functions) {
    const { queries } = await recordQueries(() => Promise.all(functions.map((query) => query(on.db))));
    return queries.map(({ location }) => location).sort();
  }

  for (const name of NAMES) {
    it(`named ${name}`, async () => {
      const common = write(`${name}/list.cjs`, `module.exports = ${FUNCTIONS};`);
      expect(await locationsOf(require(common))).to.eql([`${common}:1`, `${common}:2`]);
      const module = write(`${name}/list.mjs`, `export default ${FUNCTIONS};`);
      expect(await locationsOf((await import(pathToFileURL(module))).default)).to.eql([`${module}:1`, `${module}:2`]);
    });
  }

  it('below node_modules, if that is where the project is', async () => {
    const library = write('node_modules/app/node_modules/orm/index.js', "module.exports = (db) => db('log');");
    const file = write(
      'node_modules/app/list.js',
      `module.exports = [(db) => require(${JSON.stringify(library)})(db)];`,
    );
    const cwd = process.cwd();
    process.chdir(path.dirname(file));
    try {
      expect(await locationsOf(require(file))).to.eql([`${file}:1`]);
    } finally {
      process.chdir(cwd);
    }
  });
});
