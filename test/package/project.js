const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT, run } = require('./run');

/** An empty project in a temporary folder, in which npm really installs. */
function createProject() {
  const cwd = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-install-')));
  fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
  return {
    cwd,
    path: (...names) => path.join(cwd, ...names),
    install: (args, env) => run('npm', ['install', '--prefer-offline', '--no-audit', ...args], { cwd, env }),
    /** Packs what was last built, and resolves to the tarball's path. */
    async pack() {
      const printed = await run('npm', ['pack', '--ignore-scripts', '--silent', '--pack-destination', cwd], {
        cwd: ROOT,
      });
      return path.join(cwd, printed.trim().split('\n').at(-1));
    },
    /** Installing a SQLite driver again could mean compiling it again. */
    link(name, alias = name) {
      const folder = path.dirname(require.resolve(`${name}/package.json`));
      const link = path.join(cwd, 'node_modules', alias);
      fs.mkdirSync(path.dirname(link), { recursive: true });
      fs.symlinkSync(folder, link, 'junction');
    },
    remove: () => fs.rmSync(cwd, { recursive: true, force: true }),
  };
}

module.exports = { createProject };
