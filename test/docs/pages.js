const fs = require('node:fs');
const path = require('node:path');

const ROOT = path.join(__dirname, '../..');
const FENCED = /^( *)(`{3,}|~{3,})(.*)\n([\s\S]*?)^ *\2 *$/gm;

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8').replaceAll('\r\n', '\n');
const lineAt = (text, index) => text.slice(0, index).split('\n').length;

/** The files under a folder, named from the root of the repository. */
const filesIn = (folder, pattern) =>
  fs
    .readdirSync(path.join(ROOT, folder), { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => `${folder}/${name.replaceAll(path.sep, '/')}`)
    .sort();

const PAGES = [
  ...fs.readdirSync(ROOT).filter((name) => name.endsWith('.md')),
  ...filesIn('docs', /\.md$/),
  ...filesIn('examples', /\.md$/),
];
const SOURCES = filesIn('lib', /\.m?ts$/);

/** A page's code blocks. `kind` is what follows the opening fence, and `line` is where the code starts. */
function blocksOf(file) {
  const text = read(file);
  return [...text.matchAll(FENCED)].map(({ 3: kind, 4: code, index }) => ({
    file,
    line: lineAt(text, index) + 1,
    kind: kind.trim(),
    code,
  }));
}

/** The code of each `@example` in a source file. */
function examplesOf(file) {
  const text = read(file);
  return [...text.matchAll(/@example\b([\s\S]*?)(?=\*\/|^ *\* @\w)/gm)].map(({ 1: comment, index }) => ({
    file,
    line: lineAt(text, index),
    code: comment.replace(/^ *\* ?/gm, ''),
  }));
}

/** The parts of a quoted output. Three dots stand for any text, and a page may wrap a long line. */
function partsOf(quote) {
  const parts = quote.split(/\.\.\.|\n/).map((part) => part.trim());
  return parts.filter(Boolean);
}

const proseOf = (file) => read(file).replace(FENCED, '');
const BLOCKS = PAGES.flatMap(blocksOf);

module.exports = { BLOCKS, PAGES, ROOT, SOURCES, examplesOf, partsOf, proseOf, read };
