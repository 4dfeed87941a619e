import { SandboxError } from '../../core';

const ENTRY_POINTS = new Map([
  ['mocha', 'mocha'],
  ['Jest', 'jest'],
  ['Vitest', 'vitest'],
  ['node:test', 'node-test'],
]);
const RUNNER_COMMAND =
  /[\\/]node_modules[\\/](?:\.bin[\\/]_?)?(mocha|ava|jasmine|tape|uvu|playwright|lab|@hapi[\\/]lab|@playwright)(?:[\\/]|$)/;

export function wrongRunner(message: string): SandboxError {
  return new SandboxError('KNEX_SANDBOX_WRONG_RUNNER', message);
}

/** The runner that started this process or module. Environment variables cannot tell: child processes inherit them. */
export function runnerInCharge(): string | undefined {
  if (Symbol.for('jest-native-promise') in globalThis) return 'Jest';
  if ('__vitest_worker__' in globalThis) return 'Vitest';
  const command = RUNNER_COMMAND.exec(process.argv[1] ?? '')?.[1];
  if (command) return command;
  // These are mocha's when it is started from a script.
  return 'describe' in globalThis && 'xcontext' in globalThis ? 'mocha' : undefined;
}

export function hasLoadedNodeTest(): boolean {
  const loaded = Reflect.get(process, 'moduleLoadList') as string[] | undefined;
  return loaded?.includes('NativeModule internal/test_runner/harness') === true;
}

/** The error for an entry point that was loaded under another runner, or under none. */
export function notItsRunner(own: string, found: string | undefined): SandboxError {
  const entry = found && ENTRY_POINTS.get(found);
  const remedy = entry ? `Use knex-sandbox/${entry}.` : 'Wrap each test in withRollback() instead.';
  return wrongRunner(
    `knex-sandbox/${ENTRY_POINTS.get(own)} isolates only tests that ${own} runs, and was loaded ` +
      (found ? `under ${found}. ${remedy}` : 'outside a test file or set-up file of that runner.'),
  );
}

/** The error for a runner whose private parts are not as this release knows them. */
export function unknownInternals(runner: string, problem: string): SandboxError {
  return wrongRunner(
    `knex-sandbox cannot isolate tests under ${runner}: ${problem}. ` +
      'Update knex-sandbox, or wrap each test in withRollback().',
  );
}
