const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');

const LIB = path.join(__dirname, '../../lib');
const RUNTIME_IMPORT = /^(?:import|export) (?!type )(?:[^;']*? from )?'(\.[^']*?)(?:\.js)?';/gm;

function importsOf(file) {
  return [...fs.readFileSync(file, 'utf8').matchAll(RUNTIME_IMPORT)].map(([, relative]) => {
    const base = path.resolve(path.dirname(file), relative);
    return fs.existsSync(`${base}.ts`) ? `${base}.ts` : path.join(base, 'index.ts');
  });
}

describe('docs: architecture', () => {
  it('no module imports itself, by any route', () => {
    const seen = new Set();
    const circles = [];
    (function visit(files, route) {
      for (const file of files) {
        if (route.includes(file))
          circles.push([...route.slice(route.indexOf(file)), file].map((each) => path.relative(LIB, each)).join(' > '));
        else if (!seen.has(file)) visit(importsOf(file), [...route, (seen.add(file), file)]);
      }
    })(
      fs
        .readdirSync(LIB, { recursive: true })
        .filter((name) => /\.m?ts$/.test(name))
        .map((name) => path.join(LIB, name)),
      [],
    );
    expect(seen.size).to.be.above(100);
    expect(circles).to.eql([]);
  });
});
