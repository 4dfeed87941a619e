const { execFile } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { promisify } = require('node:util');
const { expect } = require('chai');
const { describeProject } = require('./project');

const fixtures = path.join(__dirname, 'fixtures');
const bin = (name, file) => path.join(path.dirname(require.resolve(`${name}/package.json`)), file);
const files = (folder) => ['a', 'b', 'c'].map((name) => `${folder}/${name}.spec.js`);
const jestConfig = {
  rootDir: 'globals',
  transform: {},
  testTimeout: 40_000,
  cache: false,
  workerIdleMemoryLimit: '4GB',
};
const vitest = (pool) => [
  ...[bin('vitest', 'vitest.mjs'), 'run', '--root=globals', '--globals', '--no-cache'],
  ...['--maxWorkers=2', '--testTimeout=40000', `--pool=${pool}`],
];

// Three files on two workers, and nothing that forces an exit.
const RUNNERS = {
  'mocha --parallel': [bin('mocha', 'bin/mocha.js'), '--no-config', '-p', '-j2', '-t40000', ...files('globals')],
  Jest: [bin('jest', 'bin/jest.js'), '--maxWorkers=2', `--config=${JSON.stringify(jestConfig)}`],
  'Vitest on processes': vitest('forks'),
  'Vitest on threads': vitest('threads'),
  'node --test': ['--test', '--test-concurrency=2', ...files('node-test')],
};

describeProject(['sqlite3', 'better-sqlite3', 'pg', 'mysql2'], 'workerConfig in real runners', (on) => {
  for (const [runner, args] of Object.entries(RUNNERS)) {
    it(`gives each worker of ${runner} a database, and migrates once`, async () => {
      const { project } = on;
      const log = path.join(project.root, 'databases');
      const env = { ...process.env, FIXTURE_CONFIG: JSON.stringify(project.config), FIXTURE_LOG: log };

      const { stderr } = await promisify(execFile)(process.execPath, args, { cwd: fixtures, env, timeout: 55_000 });

      const names = fs.readFileSync(log, 'utf8').trim().split('\n');
      expect(names).to.have.length(3);
      expect(names[0]).not.to.equal(names[1]);
      expect(project.runs).to.equal(1);
      expect(stderr).not.to.match(/failed to exit|did not exit|torn down/);
      // The others start the third file's process while the first may still be ending.
      if (/mocha|Jest/.test(runner)) expect(new Set(names).size).to.equal(2);
    });
  }
});
