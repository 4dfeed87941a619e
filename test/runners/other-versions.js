// Runs the runners' tests on versions that the project does not depend on. Each is installed in a folder of its own.
//
//   node test/runners/other-versions.js [jest@29 vitest@3 ...]
//
// Vitest 5 needs Node 22.12 or later. Set TEST_VERSIONS_FOLDER to keep what is installed for the next run.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

const REPOSITORY = path.join(__dirname, '..', '..');
const under = (runner) => `^(?=.*\\(sqlite3\\)).*under ${runner}`;
const brieflyUnder = (runner) => `${under(runner)}.*(mishap|suite scopes|useSuiteScope|late statement)`;
const TOO_OLD = 'a package that is too old';

/** The titles of the tests to run on each version. */
const VERSIONS = {
  'jest@29': under('Jest'),
  'vitest@3.0': brieflyUnder('Vitest'),
  'vitest@3': under('Vitest'),
  'vitest@4.0': brieflyUnder('Vitest'),
  'vitest@5': under('Vitest'),
  'mocha@9': under('mocha'),
  'mocha@10': brieflyUnder('mocha'),
  'mocha@11': brieflyUnder('mocha'),
  'mocha@7': TOO_OLD,
  'mocha@8': TOO_OLD,
  'vitest@2': TOO_OLD,
  'chai@3': TOO_OLD,
  'mock-knex@0.4.9': TOO_OLD,
};

function install(version, parent) {
  const folder = path.join(parent, version.replace('@', '-'));
  if (fs.existsSync(path.join(folder, 'node_modules'))) return folder;
  fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(path.join(folder, 'package.json'), '{}');
  // mock-knex must meet the project's knex, and not bring one that suits it.
  const peers = version.startsWith('mock-knex') ? ['--legacy-peer-deps'] : [];
  execFileSync(
    'npm',
    ['install', '--no-audit', '--no-fund', '--ignore-scripts', '--loglevel=error', ...peers, version],
    {
      cwd: folder,
      stdio: 'inherit',
    },
  );
  return folder;
}

function passesOn(version, parent) {
  if (!(version in VERSIONS)) throw new Error(`Expected one of ${Object.keys(VERSIONS).join(', ')}, got ${version}.`);
  console.log(`\n${version}`);
  const env = { ...process.env, TEST_PACKAGE: version.split('@')[0], TEST_PACKAGE_ROOT: install(version, parent) };
  const files = VERSIONS[version] === TOO_OLD ? 'test/runners/too-old.js' : 'test/runners';
  const args = [
    require.resolve('mocha/bin/mocha.js'),
    files,
    '--grep',
    VERSIONS[version],
    '--fail-zero',
    '--reporter',
    'dot',
  ];
  return spawnSync(process.execPath, args, { cwd: REPOSITORY, env, stdio: 'inherit' }).status === 0;
}

const kept = process.env.TEST_VERSIONS_FOLDER;
const parent = kept ? path.resolve(kept) : fs.mkdtempSync(path.join(os.tmpdir(), 'sandbox-versions-'));
if (!kept) process.once('exit', () => fs.rmSync(parent, { recursive: true, force: true }));
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(VERSIONS);
const failed = chosen.filter((version) => !passesOn(version, parent));
console.log(failed.length > 0 ? `Failed on ${failed.join(', ')}.` : `Passed on ${chosen.join(', ')}.`);
process.exitCode = failed.length > 0 ? 1 : 0;
