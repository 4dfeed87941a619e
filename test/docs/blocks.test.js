const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const ts = require('typescript');
const { run } = require('../package/run');
const { rejection } = require('../support/rejection');
const { BLOCKS } = require('./pages');

async function runBlock(block) {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-docs-'));
  try {
    await run(process.execPath, [require.resolve('./run-block'), JSON.stringify(block)], { cwd, timeout: 50_000 });
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}

function syntaxErrors(code, language) {
  const { diagnostics } = ts.transpileModule(code, { fileName: `block.${language}`, reportDiagnostics: true });
  return diagnostics.map((found) => ts.flattenDiagnosticMessageText(found.messageText, '\n'));
}

const CHECKS = {
  js: ['runs', runBlock],
  'js fragment': ['parses', ({ code }) => expect(syntaxErrors(code, 'js')).to.eql([])],
  'ts fragment': ['parses', ({ code }) => expect(syntaxErrors(code, 'ts')).to.eql([])],
  json: ['parses', ({ code }) => void JSON.parse(code)],
  jsonc: ['parses', ({ code }) => expect(ts.parseConfigFileTextToJson('block', code).error).to.equal(undefined)],
};

describe('docs: code blocks', function () {
  this.timeout(60_000);

  for (const block of BLOCKS.filter(({ kind }) => kind in CHECKS)) {
    const [verb, check] = CHECKS[block.kind];
    it(`${block.file}:${block.line} ${verb}`, () => check(block));
  }

  it('marks no script in a way that escapes these checks', () => {
    const scripts = BLOCKS.filter(({ kind }) => /^([cm]?[jt]sx?|javascript|typescript)\b/i.test(kind));
    expect(scripts).not.to.be.empty;
    expect(scripts.filter(({ kind }) => !(kind in CHECKS) && kind !== 'ts')).to.eql([]);
  });

  describe('the checks themselves', () => {
    for (const [fault, code, message] of [
      ['a failed expectation', "\nexpect(await db('users')).to.have.length(1);", 'page.md:11'],
      ['a failing test', "it('fails', () => expect(1).to.equal(2));", "1 of the block's tests failed"],
      ['a wait without end', 'await db.destroy(); await new Promise(() => {});', 'never happens'],
    ]) {
      it(`notice ${fault}`, async () => {
        expect((await rejection(runBlock({ file: 'page.md', line: 10, code }))).message).to.include(message);
      });
    }

    it("roll back a block's tests", () => {
      const code = "for (const n of '12') it(n, () => db('users').insert({ email: 'same@example.com' }));";
      return runBlock({ file: 'page.md', line: 1, code });
    });

    it('notice broken syntax, and types in JavaScript', () => {
      expect(syntaxErrors('describe(() => {', 'js')).not.to.be.empty;
      expect(syntaxErrors('const n: number = 1;', 'js')).not.to.be.empty;
    });
  });
});
