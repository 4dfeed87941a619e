// A late statement is refused, and the work that sent it often has no `catch`. A runner would blame that rejection on
// whichever test is running, or on none. So the error is kept from the runner, and fails the test that started the work.
import { type LateListener, setRealImmediate } from '../../core';

/** On an error of ours: what to call instead of the runner. Jest loads us anew for each file, so it is a global symbol. */
const ON_UNHANDLED = Symbol.for('knex-sandbox.on-unhandled.1');
const DEEPEST_CAUSE = 10;

type Marked = { [ON_UNHANDLED]?: () => void; cause?: unknown } | null | undefined;

let hostProcess: NodeJS.Process = process;

/** Jest gives a test file a copy of `process`, which hears of no rejection. */
export function useHostProcess(host: NodeJS.Process): void {
  hostProcess = host;
}

/**
 * Reports each late statement of one test once. If nothing catches the error, or under `strict`, the test fails.
 * Otherwise it is a warning, as it is when `fail` returns false.
 */
export function lateListener(strict: boolean, fail: (error: Error) => boolean): LateListener {
  let hasFailed = false;
  return (error, warn) => {
    let isReported = false;
    const report = (asFailure: boolean): void => {
      if (!warn || isReported || hasFailed) return;
      isReported = true;
      hasFailed = asFailure && fail(error);
      if (!hasFailed) warn();
    };
    divertUnhandledErrors();
    Object.defineProperty(error, ON_UNHANDLED, { value: () => report(true) });
    // By then Node has announced a rejection that nothing handles.
    setRealImmediate(() => report(strict));
  };
}

function divertUnhandledErrors(): void {
  if (ON_UNHANDLED in hostProcess) return;
  const emit = Reflect.get(hostProcess, 'emit') as (...args: unknown[]) => boolean;
  function divert(this: unknown, ...args: unknown[]): boolean {
    const [event, error] = args;
    const isUnhandled = event === 'unhandledRejection' || event === 'uncaughtException';
    const report = isUnhandled ? reporterOf(error as Marked) : undefined;
    if (!report) return emit.apply(this, args);
    report();
    return true;
  }
  Object.defineProperty(hostProcess, ON_UNHANDLED, { value: true });
  Reflect.set(hostProcess, 'emit', divert);
}

function reporterOf(error: Marked, depth = 0): (() => void) | undefined {
  if (!error || depth > DEEPEST_CAUSE) return undefined;
  return error[ON_UNHANDLED] ?? reporterOf(error.cause as Marked, depth + 1);
}
