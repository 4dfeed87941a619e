// A user's project in a temporary folder: the packed package, links to the other packages, and fixtures/packed.
const { execFile, execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');

const REPOSITORY = path.join(__dirname, '..', '..');
let folder;

/** Where a package is installed. other-versions.js puts its own before the project's. */
function packageFolder(name) {
  const { TEST_PACKAGE, TEST_PACKAGE_ROOT } = process.env;
  return path.join(name === TEST_PACKAGE ? TEST_PACKAGE_ROOT : REPOSITORY, 'node_modules', name);
}

const manifestOf = (name) => require(path.join(packageFolder(name), 'package.json'));
const mochaCommand = () => path.join(packageFolder('mocha'), manifestOf('mocha').bin.mocha);

function isAtLeast(name, major, minor = 0) {
  const [ownMajor, ownMinor] = manifestOf(name).version.split('.').map(Number);
  return ownMajor > major || (ownMajor === major && ownMinor >= minor);
}

function projectFolder() {
  if (folder) return folder;
  folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-project-')));
  process.once('exit', () => fs.rmSync(folder, { recursive: true, force: true }));
  fs.cpSync(path.join(__dirname, 'fixtures', 'packed'), folder, { recursive: true });
  fs.writeFileSync(path.join(folder, 'package.json'), '{}');

  const installed = path.join(folder, 'node_modules', 'knex-sandbox');
  fs.mkdirSync(installed, { recursive: true });
  const pack = ['pack', '--ignore-scripts', '--silent', `--pack-destination=${folder}`];
  const tarball = execFileSync('npm', pack, { cwd: REPOSITORY, encoding: 'utf8' }).trim().split('\n').at(-1);
  execFileSync('tar', ['-xzf', path.join(folder, tarball), '-C', installed, '--strip-components=1']);
  const others = path.join(REPOSITORY, 'node_modules');
  for (const name of fs.readdirSync(others).filter((name) => !name.startsWith('.'))) {
    fs.symlinkSync(packageFolder(name), path.join(folder, 'node_modules', name));
  }
  return folder;
}

/** Runs Node in the project. Nothing forces an exit, so a process that is kept alive is killed and fails the test. */
function node(args, variables) {
  const options = { cwd: projectFolder(), env: { ...process.env, NO_COLOR: '1', ...variables }, timeout: 90_000 };
  return new Promise((resolve, reject) =>
    execFile(process.execPath, args, options, (error, stdout, stderr) =>
      error?.killed
        ? reject(new Error(`It did not exit.\n${stdout}${stderr}`))
        : resolve({ status: error?.code ?? 0, stdout, stderr }),
    ),
  );
}

/** A test file that hands one of fixtures/packed/cases the runner's own functions. */
function testFile(runner, name, extension, source) {
  const file = `${name.replace('#', '-')}.${runner}.${extension}`;
  fs.writeFileSync(path.join(projectFolder(), file), source(`./cases/${name.split('#')[0]}.js`));
  return file;
}

/** `failures` maps the title of each failed test, or the name of a file that failed otherwise, to its messages. */
function readJestJson({ stdout, ...rest }) {
  const [json] = /^{"num.*/m.exec(stdout) ?? [];
  if (!json) throw new Error(stdout + rest.stderr);
  const { numPassedTests: passed, testResults } = JSON.parse(json);
  const failures = {};
  for (const { name, status, message, assertionResults } of testResults) {
    const failed = assertionResults.filter((test) => test.status === 'failed');
    for (const { title, failureMessages } of failed) failures[title] = failureMessages.join('\n');
    if (status === 'failed' && failed.length === 0) failures[path.basename(name)] = message;
  }
  return { passed, failures, ...rest };
}

async function jest(cases, variables, config, nodeFlags = []) {
  const source = (file) => `require('${file}')(require('./api/jest'));`;
  const files = cases.map((name) => testFile('jest', name, 'js', source));
  const settings = {
    setupFilesAfterEnv: ['knex-sandbox/jest'],
    testMatch: files.map((file) => `<rootDir>/${file}`),
    transform: {},
    testTimeout: 20_000,
    maxWorkers: 1,
    cacheDirectory: '<rootDir>/node_modules/.cache',
    ...config,
  };
  const bin = 'node_modules/jest/bin/jest.js';
  return readJestJson(await node([...nodeFlags, bin, '--json', `--config=${JSON.stringify(settings)}`], variables));
}

async function vitest(cases, variables, config) {
  const source = (file) => `import api, { load } from './api/vitest.mjs';\nload('${file}')(api);`;
  const include = cases.map((name) => testFile('vitest', name, 'mjs', source));
  const test = {
    setupFiles: ['knex-sandbox/vitest'],
    include,
    reporters: ['json'],
    outputFile: 'report.json',
    testTimeout: 20_000,
    maxWorkers: 1,
    ...config,
  };
  fs.writeFileSync(path.join(projectFolder(), 'vitest.config.mjs'), `export default ${JSON.stringify({ test })};`);
  const report = path.join(projectFolder(), test.outputFile);
  fs.writeFileSync(report, '');
  const output = await node(['node_modules/vitest/vitest.mjs', 'run'], variables);
  return readJestJson({ ...output, stdout: `${output.stdout}\n${fs.readFileSync(report, 'utf8')}` });
}

async function nodeTest(cases, variables, { maxWorkers = 1 } = {}) {
  const source = (file) => `require('${file}')(require('./api/node-test'));`;
  const files = cases.map((name) => testFile('node', name, 'js', source));
  const flags = ['--test', `--test-concurrency=${maxWorkers}`, '--test-reporter=./api/node-reporter.js'];
  const { stdout, ...rest } = await node([...flags, ...files], variables);
  return { ...rest, ...JSON.parse(stdout) };
}

async function mocha(cases, variables, { maxWorkers, flags: own = ['--require=./setup/mocha.js'] } = {}) {
  const source = (file) => `require('${file}')(require('./api/mocha'));`;
  const files = cases.map((name) => testFile('mocha', name, 'js', source));
  const flags = ['--no-config', '--reporter=json', '--timeout=20000', ...own];
  if (maxWorkers) flags.push('--parallel', `--jobs=${maxWorkers}`);
  const { stdout, ...rest } = await node([mochaCommand(), ...flags, ...files], variables);
  if (!stdout) throw new Error(rest.stderr);
  const { stats, failures } = JSON.parse(stdout);
  return {
    ...rest,
    passed: stats.passes,
    failures: Object.fromEntries(failures.map(({ title, err }) => [title, err.stack])),
  };
}

function expectOutcome({ passed, failures, status, stderr }, expectedPasses, expectedFailures = {}) {
  const report = `${JSON.stringify(failures, null, 2)}\n${stderr}`;
  expect(Object.keys(failures), report).to.have.members(Object.keys(expectedFailures));
  for (const [title, message] of Object.entries(expectedFailures)) expect(failures[title], title).to.match(message);
  expect(passed, report).to.equal(expectedPasses);
  expect(status > 0, report).to.equal(Object.keys(expectedFailures).length > 0);
}

/** The runners by name. The title of each test that runs one has "under" and that name, for other-versions.js. */
const RUNNERS = { mocha, Vitest: vitest, Jest: jest, 'node:test': nodeTest };
const slow = (title, test) => it(title, test).timeout(120_000);
const variablesFor = (on, more) => ({ SANDBOX_CONFIG: JSON.stringify(on.config), ...more });

module.exports = { expectOutcome, isAtLeast, mochaCommand, node, projectFolder, RUNNERS, slow, variablesFor };
