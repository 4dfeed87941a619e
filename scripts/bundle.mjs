// Loading time goes with the number of files and with the amount of code, so dist/ gets two bundles beside what tsc
// wrote: core.js, and tools.js, which loads at its first use. A module that both need is in core.js alone.
import { build } from 'esbuild';
import path from 'node:path';

const common = { bundle: true, platform: 'node', target: 'node20', packages: 'external', logLevel: 'warning' };
const nameOf = (file) => path.relative('.', file).replaceAll(path.sep, '/');

/** A plugin that replaces the source of each module for which `sourceOf` returns some. */
const replacing = (sourceOf) => ({
  name: 'replacing',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\/tools\.js$/ }, () => ({ external: true }));
    bundler.onLoad({ filter: /\.ts$/ }, (file) => {
      const contents = sourceOf(nameOf(file.path));
      return contents ? { contents } : undefined;
    });
  },
});

// The core hands its modules over. If the tools required it instead, Jest's resetModules would give them a second one.
const loadTools = replacing(
  (name) => name === 'lib/tools.ts' && "module.exports = require('./tools.js')(coreModule.exports.shared);",
);
const { metafile } = await build({
  ...common,
  entryPoints: ['lib/core.ts'],
  plugins: [loadTools],
  metafile: true,
  write: false,
});

const shared = [];
const share = (name) =>
  name !== 'lib/tools.ts' && name in metafile.inputs && `module.exports = shared[${shared.push(name) - 1}];`;
await build({
  ...common,
  entryPoints: ['lib/tools.ts'],
  plugins: [replacing(share)],
  banner: { js: "'use strict';\nmodule.exports = (shared) => {\nconst module = {};" },
  footer: { js: 'return module.exports;\n};' },
  outfile: 'dist/tools.js',
});

const entry = [
  "export * from './lib/core';",
  ...shared.map((name, index) => `import * as shared${index} from './${name}';`),
  `export const shared = [${shared.map((_, index) => `shared${index}`).join()}];`,
];
await build({
  ...common,
  stdin: { contents: entry.join('\n'), resolveDir: '.' },
  plugins: [loadTools],
  banner: { js: "'use strict';\nconst coreModule = module;" },
  outfile: 'dist/core.js',
});
