const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const ts = require('typescript');

const SOURCE = `interface Padding {
  a: number;
}
const { recordQueries } = require(process.argv[2]);
const db = require(process.argv[3])({ client: 'sqlite3', connection: { filename: ':memory:' }, useNullAsDefault: true });
recordQueries(() => db.select(1)).then(({ queries }: any) => console.log(queries[0].location)).then(() => db.destroy());
`;

describe('location', () => {
  it('is the line of the TypeScript source', () => {
    const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox (maps) ')));
    const { outputText } = ts.transpileModule(SOURCE, {
      fileName: 'app.ts',
      compilerOptions: { inlineSourceMap: true },
    });
    fs.writeFileSync(path.join(folder, 'app.js'), outputText);
    const printed = execFileSync(process.execPath, [
      '--enable-source-maps',
      path.join(folder, 'app.js'),
      require.resolve('knex-sandbox'),
      require.resolve('knex'),
    ]);
    fs.rmSync(folder, { recursive: true });
    expect(String(printed).trim()).to.equal(`${path.join(folder, 'app.ts')}:6`);
  });
});
