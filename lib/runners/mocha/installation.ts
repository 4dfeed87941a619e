// Mocha installs root hooks only from a file that it is told to require. Anywhere else, loading the entry point would
// isolate nothing, so the run is checked as it starts.
import { emitWarning, type SandboxError, beginHook, watchTestRun, testRun } from '../../core';
import { hasLoadedNodeTest, notItsRunner, runnerInCharge, wrongRunner } from '../common/wrong-runner';
import type { MochaClass, Suite } from './internals';
import { ourHooks } from './run';

const OLDEST_MOCHA = 9;

/** What the program has done with the entry point so far. */
export const usage = {
  /** It has read `mochaHooks` or called `createMochaHooks`. */
  wantsHooks: false,
  /** It has read one of the functions, which it may call in another run. */
  tookFunction: false,
  isInstalled: false,
};

function loadedMocha(): MochaClass | undefined {
  const file = Object.keys(require.cache).find((name) => /[\\/]mocha[^\\/]*[\\/]lib[\\/]mocha\.c?js$/.test(name));
  const mocha = (file && require.cache[file]?.exports) as Partial<MochaClass> | undefined;
  return mocha?.Runner ? (mocha as MochaClass) : undefined;
}

function hasOurHooks(suite: Suite): boolean {
  const hooks = [...suite._beforeAll, ...suite._beforeEach];
  return hooks.some(({ fn }) => ourHooks.has(fn as object)) || suite.suites.some(hasOurHooks);
}

function notInstalled(): SandboxError {
  return wrongRunner(
    'knex-sandbox/mocha is loaded, but its hooks are not installed, so it isolates no test. Add ' +
      '"require": ["knex-sandbox/mocha"] to .mocharc.json, or export its mochaHooks from a file that is listed there.',
  );
}

function checkRun(root: Suite): void {
  usage.isInstalled ||= hasOurHooks(root);
  if (usage.isInstalled) return;
  if (usage.tookFunction && !usage.wantsHooks) {
    emitWarning(notInstalled());
    return;
  }
  failRun(root, notInstalled());
}

function failRun(root: Suite, error: SandboxError): void {
  root.beforeAll('knex-sandbox', () => Promise.reject(error));
  root._beforeAll.unshift(...root._beforeAll.splice(-1));
}

/** Returns false if mocha is not loaded yet. */
function watchMocha(): boolean {
  const mocha = loadedMocha();
  const runner = runnerInCharge();
  if (runner ? runner !== 'mocha' : !mocha && hasLoadedNodeTest()) throw notItsRunner('mocha', runner ?? 'node:test');
  if (!mocha) return false;
  const { version = '5 or older' } = mocha.prototype;
  if (parseInt(version) >= OLDEST_MOCHA) followRuns(mocha);
  else
    refuseRuns(mocha, `knex-sandbox/mocha needs mocha ${OLDEST_MOCHA} or later, and this is ${version}. Update mocha.`);
  return true;
}

/** Mocha 7 loses an error that a required file throws, so the refusal waits for the run. */
function refuseRuns({ Runner }: MochaClass, message: string): void {
  const { run } = Runner.prototype;
  Runner.prototype.run = function (...args) {
    failRun(this.suite, wrongRunner(message));
    return run.apply(this, args);
  };
}

/** A process has several runs under `--watch`, and as a worker of `--parallel`. */
function followRuns({ prototype, Runner }: MochaClass): void {
  const { loadFilesAsync, runGlobalTeardown } = prototype;
  const { run } = Runner.prototype;
  prototype.loadFilesAsync = function (...args) {
    watchTestRun();
    return loadFilesAsync.apply(this, args);
  };
  Runner.prototype.run = function (...args) {
    checkRun(this.suite);
    this.once('end', () => testRun.end());
    return run.apply(this, args);
  };
  prototype.runGlobalTeardown = function (...args) {
    const hook = beginHook();
    return hook.run(() => runGlobalTeardown.apply(this, args)).finally(() => hook.end());
  };
}

/** Refuses another runner at once. An old mocha, or a run without our hooks, is refused when the run starts. */
export function checkInstallation(entry: object): void {
  // A script may load its runner after us.
  if (!watchMocha()) process.nextTick(watchMocha);
  for (const [name, value] of Object.entries(entry)) {
    const get = (): unknown => {
      usage[name === 'mochaHooks' ? 'wantsHooks' : 'tookFunction'] = true;
      return value;
    };
    Object.defineProperty(entry, name, { get });
  }
}
