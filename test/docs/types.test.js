const { expect } = require('chai');
const manifest = require('../../package.json');
const { BLOCKS, SOURCES, examplesOf } = require('./pages');
const { exportsOf, typeErrors } = require('./type-check');

const ENTRIES = Object.keys(manifest.exports)
  .filter((key) => manifest.exports[key].types && key !== '.')
  .map((key) => key.slice(2));

const from = (module, names) => Object.fromEntries(names.map((name) => [name, `import { ${name} } from '${module}';`]));

const EVERYWHERE = {
  db: "declare const db: import('knex').Knex;",
  sinon: "import sinon from 'sinon';",
  ...from('chai', ['expect']),
};

// Anywhere else, `describe` and the like are mocha's.
const SHARED_NAMES = ['describe', 'it', 'test', 'beforeEach', 'afterEach'];
const RUNNER_NAMES = {
  jest: from('@jest/globals', [...SHARED_NAMES, 'beforeAll', 'afterAll', 'expect']),
  vitest: from('vitest', [...SHARED_NAMES, 'beforeAll', 'afterAll', 'expect']),
  'node-test': from('node:test', [...SHARED_NAMES, 'before', 'after']),
};

/** An example may use the package's exports, and those of the entry point that it documents. */
function givenIn(file, exported) {
  const entry = ENTRIES.find((name) => file.startsWith(`lib/runners/${name}`));
  const modules = entry ? ['knex-sandbox', `knex-sandbox/${entry}`] : ['knex-sandbox'];
  return Object.assign({}, EVERYWHERE, RUNNER_NAMES[entry], ...modules.map((name) => from(name, exported[name])));
}

describe('docs: types', () => {
  const examples = SOURCES.flatMap(examplesOf);
  const blocks = BLOCKS.filter(({ kind }) => kind === 'ts');
  const wrong = { file: 'lib/index.ts', code: 'await withRollback(db, () => {}, { recrod: true });' };
  let errorsOf;

  before(function () {
    this.timeout(180_000);
    const exported = exportsOf(['knex-sandbox', ...ENTRIES.map((entry) => `knex-sandbox/${entry}`)]);
    const snippets = [...blocks, ...examples, wrong];
    const errors = typeErrors(
      snippets.map(({ file, code }) => ({ code, given: file.endsWith('.md') ? EVERYWHERE : givenIn(file, exported) })),
    );
    errorsOf = (snippet) => errors[snippets.indexOf(snippet)];
  });

  for (const block of blocks) {
    it(`${block.file}:${block.line} compiles`, () => expect(errorsOf(block)).to.eql([]));
  }

  it('every @example compiles', () => {
    expect(examples).not.to.be.empty;
    expect(examples.flatMap((each) => errorsOf(each).map((error) => `${each.file}:${each.line} ${error}`))).to.eql([]);
  });

  it('a misspelt option does not', () => {
    expect(errorsOf(wrong).join()).to.include('recrod');
  });
});
