// Compiles snippets as ES modules inside this package, where 'knex-sandbox' resolves to the build.
const path = require('node:path');
const ts = require('typescript');

const OPTIONS = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.Node16,
  lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
  types: ['node', 'mocha'],
};

const parsed = new Map();

/** Resolves the texts' imports. Gives the program, and a source file for each text. */
function compile(texts) {
  const names = texts.map((_, index) => path.join(__dirname, `snippet-${index}.mts`).replaceAll(path.sep, '/'));
  const host = ts.createCompilerHost(OPTIONS);
  const fromDisk = host.getSourceFile;
  host.getSourceFile = (name, format) => {
    if (names.includes(name)) return ts.createSourceFile(name, texts[names.indexOf(name)], format);
    if (!parsed.has(name)) parsed.set(name, fromDisk(name, format));
    return parsed.get(name);
  };
  const program = ts.createProgram(names, OPTIONS, host);
  return { program, files: names.map((name) => program.getSourceFile(name)) };
}

/** The names, of values and of types, that each module exports. */
function exportsOf(modules) {
  const { program, files } = compile(modules.map((module) => `export * from '${module}';`));
  const checker = program.getTypeChecker();
  const namesIn = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(file)).map(({ name }) => name);
  return Object.fromEntries(modules.map((module, index) => [module, namesIn(files[index])]));
}

function namesDeclaredIn(code) {
  const names = new Set();
  const kinds = [ts.isVariableDeclaration, ts.isBindingElement, ts.isImportSpecifier, ts.isImportClause];
  (function visit(node) {
    if (kinds.some((is) => is(node))) names.add(node.name?.text);
    if (!ts.isFunctionLike(node)) ts.forEachChild(node, visit);
  })(ts.createSourceFile('snippet.mts', code, OPTIONS.target));
  return names;
}

/** Each snippet's type errors. Its `given` maps a name to the line that declares it, unless the snippet has its own. */
function typeErrors(snippets) {
  const { program, files } = compile(
    snippets.map(({ code, given }) => {
      const own = namesDeclaredIn(code);
      const declarations = Object.entries(given).flatMap(([name, line]) => (own.has(name) ? [] : line));
      return [code, ...declarations, 'export {};'].join('\n');
    }),
  );
  return files.map((file) =>
    [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((found) =>
      ts.flattenDiagnosticMessageText(found.messageText, '\n'),
    ),
  );
}

module.exports = { exportsOf, typeErrors };
