const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');

const LIB = path.join(__dirname, '../../lib');
const IMPORT = /^(?:import|export) (type )?(?:[^;']*? from )?'(\.[^']*?)(?:\.js)?';/gm;
const FILES = fs.readdirSync(LIB, { recursive: true }).filter((name) => /\.m?ts$/.test(name));
const read = (file) => fs.readFileSync(path.join(LIB, file), 'utf8');

const IMPORTS = FILES.flatMap((from) =>
  [...read(from).matchAll(IMPORT)].map(([, isType, relative]) => {
    const base = path.join(path.dirname(from), relative);
    return { from, to: FILES.includes(`${base}.ts`) ? `${base}.ts` : path.join(base, 'index.ts'), isType };
  }),
);

function circlesIn(edges) {
  const seen = new Set();
  const circles = new Set();
  function visit(node, route) {
    if (route.includes(node)) circles.add([...route.slice(route.indexOf(node)), node].join(' > '));
    if (seen.has(node)) return;
    seen.add(node);
    for (const { from, to } of edges) if (from === node && to !== node) visit(to, [...route, node]);
  }
  for (const { from } of edges) visit(from, []);
  return [...circles];
}

describe('docs: architecture', () => {
  it('no module loads itself, by any route', () => {
    expect(IMPORTS.length).to.be.above(FILES.length);
    expect(circlesIn(IMPORTS.filter(({ isType }) => !isType))).to.eql([]);
  });

  it('no folders import each other, types included', () => {
    const betweenFolders = IMPORTS.map(({ from, to }) => ({ from: path.dirname(from), to: path.dirname(to) }));
    expect(circlesIn(betweenFolders)).to.eql([]);
  });

  it('no top folder has a third of the code', () => {
    const lines = (files) => files.reduce((sum, file) => sum + read(file).split('\n').length, 0);
    for (const folder of fs.readdirSync(LIB))
      expect(lines(FILES.filter((file) => file.startsWith(folder))), folder).to.be.below(lines(FILES) / 3);
  });
});
