// What we use of jest-circus 29 and 30 beyond its public API.
import { notItsRunner, runnerInCharge, unknownInternals, wrongRunner } from '../common/wrong-runner';

export interface Block {
  name: string;
  parent?: Block;
}

export interface Callable {
  fn: (...parts: unknown[]) => unknown;
  parent: Block;
}

export interface Hook extends Callable {
  type: 'beforeAll' | 'beforeEach' | 'afterEach' | 'afterAll';
}

export interface Test extends Callable {
  name: string;
  concurrent: boolean;
  /** Its stack is the place where the test was defined. */
  asyncError: Error;
  /** Each is an error, or a pair of it and `asyncError`. */
  errors: unknown[];
}

export interface State {
  currentDescribeBlock: Block;
  hasStarted: boolean;
  maxConcurrency: number;
  parentProcess: NodeJS.Process;
  unhandledErrors: unknown[];
}

export type Event =
  | { name: 'add_test'; concurrent: boolean; fn: Callable['fn'] }
  | { name: 'test_start' | 'test_fn_start' | 'test_done'; test: Test }
  | { name: 'run_start' | 'concurrent_tests_start' | 'hook_success' | 'hook_failure' }
  | { name: 'hook_start'; hook: Hook }
  | { name: 'run_describe_finish'; describeBlock: Block };

export type EventHandler = (event: Event, state: State) => Promise<void> | undefined;

/** Throws unless jest-circus has set this file's state up. */
export function checkCircus(): void {
  const runner = runnerInCharge();
  if (runner !== 'Jest') throw notItsRunner('Jest', runner);
  if (Object.getOwnPropertySymbols(globalThis).some(({ description }) => description === 'JEST_STATE_SYMBOL')) return;
  throw wrongRunner(
    'knex-sandbox/jest needs Jest 29 or later with its default test runner. List it in setupFilesAfterEnv, not in ' +
      'setupFiles.',
  );
}

/** The list that jest-circus's `addEventHandler` adds to. Loading that module here would reset the file's state. */
export function eventHandlers(sendEvent: () => void): EventHandler[] {
  const handlers: unknown = Reflect.get(globalThis, Symbol.for('EVENT_HANDLERS')) ?? findHandlersOfJest29(sendEvent);
  if (Array.isArray(handlers)) return handlers as EventHandler[];
  throw unknownInternals('this version of Jest', 'its event handlers were not found');
}

/** Jest 29 keeps the list in a variable of its own, and shows it only by looping over it for each event. */
function findHandlersOfJest29(sendEvent: () => void): unknown {
  const iterate = Array.prototype[Symbol.iterator];
  let found: unknown;
  Array.prototype[Symbol.iterator] = function (this: unknown[]) {
    const first = this[0];
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the array is what we look for
    if (typeof first === 'function' && first.name === 'eventHandler') found = this;
    return iterate.call(this);
  };
  try {
    sendEvent();
  } finally {
    Array.prototype[Symbol.iterator] = iterate;
  }
  return found;
}
