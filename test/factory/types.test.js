const path = require('node:path');
const { expect } = require('chai');
const ts = require('typescript');

describe('createFactory: types', () => {
  it("come from knex's Tables interface", function () {
    this.timeout(60_000);
    const options = { strict: true, noEmit: true, skipLibCheck: true, module: ts.ModuleKind.Node16, types: ['node'] };
    const program = ts.createProgram([path.join(__dirname, 'declared-tables.ts')], options);
    const problems = ts
      .getPreEmitDiagnostics(program)
      .map((found) => ts.flattenDiagnosticMessageText(found.messageText, '\n'));
    expect(problems).to.eql([]);
  });
});
