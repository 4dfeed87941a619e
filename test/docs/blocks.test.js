// The words after a block's opening fence say how it is checked:
//   js                      runs on SQLite, passes, and gets no report
//   js postgres, js mysql   the same on that server
//   js fails, js warns      fails, or passes with a warning, and prints the `text` block that follows it
//   js fragment, js file    parses; first-example.js runs the README's files
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const ts = require('typescript');
const { URL_VARIABLES, createDatabase, isAvailable } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { BLOCKS, partsOf } = require('./pages');

const RUNNABLE = /^js(?: (?<engine>postgres|mysql))?(?: (?<outcome>fails|warns))?$/;
const CLIENTS = { postgres: 'pg', mysql: 'mysql2' };

/** Runs a block in a process of its own. Resolves to whether it passed, and to all that it printed. */
async function runBlock(block, engine) {
  const client = CLIENTS[engine];
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-docs-'));
  const env = { ...process.env, NO_COLOR: '1' };
  const database = client && (await createDatabase(client));
  try {
    if (database) env.DATABASE_URL = new URL(`/${database.name}`, process.env[URL_VARIABLES[engine]]).href;
    const args = [require.resolve('./run-block'), JSON.stringify({ ...block, client })];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env, timeout: 50_000 });
    return { passed: status === 0, output: `${stdout}${stderr}` };
  } finally {
    await database?.drop();
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}

async function checkRun(block, { engine, outcome } = {}, next = undefined) {
  const { passed, output } = await runBlock(block, engine);
  expect(passed, output).to.equal(outcome !== 'fails');
  if (!outcome) {
    expect(output, output).not.to.include('KNEX_SANDBOX_');
    return;
  }
  expect(next, 'the block that quotes the output').to.include({ file: block.file, kind: 'text' });
  for (const part of partsOf(next.code)) expect(output, output).to.include(part);
}

function syntaxErrors(code, language) {
  const { diagnostics } = ts.transpileModule(code, { fileName: `block.${language}`, reportDiagnostics: true });
  return diagnostics.map((found) => ts.flattenDiagnosticMessageText(found.messageText, '\n'));
}

const PARSERS = {
  'js file': (code) => expect(syntaxErrors(code, 'js')).to.eql([]),
  'js fragment': (code) => expect(syntaxErrors(code, 'js')).to.eql([]),
  'ts fragment': (code) => expect(syntaxErrors(code, 'ts')).to.eql([]),
  json: (code) => JSON.parse(code),
  jsonc: (code) => expect(ts.parseConfigFileTextToJson('block', code).error).to.equal(undefined),
};

describe('docs: code blocks', function () {
  this.timeout(60_000);

  for (const [index, block] of BLOCKS.entries()) {
    const place = `${block.file}:${block.line}`;
    const how = RUNNABLE.exec(block.kind)?.groups;
    if (how) {
      const test = !how.engine || isAvailable(CLIENTS[how.engine]) ? it : it.skip;
      test(`${place} ${how.outcome ?? 'runs'}`, () => checkRun(block, how, BLOCKS[index + 1]));
    } else if (block.kind in PARSERS) {
      it(`${place} parses`, () => {
        PARSERS[block.kind](block.code);
      });
    }
  }

  it('marks no script in a way that escapes these checks', () => {
    const scripts = BLOCKS.filter(({ kind }) => /^([cm]?[jt]sx?|javascript|typescript)\b/i.test(kind));
    expect(scripts).not.to.be.empty;
    expect(scripts.filter(({ kind }) => !RUNNABLE.test(kind) && !(kind in PARSERS) && kind !== 'ts')).to.eql([]);
  });

  describe('the checks themselves', () => {
    for (const [fault, code, message] of [
      ['a failed expectation', "\nexpect(await db('users')).to.have.length(1);", 'page.md:11'],
      ['a failing test', "it('fails', () => expect(1).to.equal(2));", "1 of the block's tests failed"],
      ['a wait without end', 'await db.destroy(); await new Promise(() => {});', 'never happens'],
      ['a warning', "process.emitWarning('Careful.', { code: 'KNEX_SANDBOX_NOTIFY' });", 'Careful.'],
    ]) {
      it(`notice ${fault}`, async () => {
        expect((await rejection(checkRun({ file: 'page.md', line: 10, code }))).message).to.include(message);
      });
    }

    it('notice a quoted output that the block does not print', async () => {
      const block = { file: 'page.md', line: 1, code: "throw new Error('One thing.');" };
      const quote = { file: 'page.md', kind: 'text', code: 'Error: ... Another thing.' };
      expect((await rejection(checkRun(block, { outcome: 'fails' }, quote))).message).to.include('Another thing.');
    });

    it("roll back a block's tests", () => {
      const code = "for (const n of '12') it(n, () => db('users').insert({ email: 'same@example.com' }));";
      return checkRun({ file: 'page.md', line: 1, code });
    });

    it('notice broken syntax, and types in JavaScript', () => {
      expect(syntaxErrors('describe(() => {', 'js')).not.to.be.empty;
      expect(syntaxErrors('const n: number = 1;', 'js')).not.to.be.empty;
    });
  });
});
