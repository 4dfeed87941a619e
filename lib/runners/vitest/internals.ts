// What we use of Vitest 3 to 5, whose types a CommonJS module cannot import.

/** Vitest keeps plain copies of errors, which it can send to the main process. */
export interface ErrorCopy {
  name?: string;
  message?: string;
  stack?: string;
  code?: string;
}

export interface Task {
  id: string;
  type: string;
  name: string;
  meta: unknown;
  concurrent?: boolean;
  suite?: Task;
  file: Task;
  tasks?: Task[];
  result?: { state: string; errors?: ErrorCopy[] };
  onFinished?: Callback[];
  onFailed?: Callback[];
}

export type Callback = (...parts: unknown[]) => unknown;
export type Around = (run: () => Promise<void>, context: { task: Task }) => Promise<void>;

export type SuiteHooks = Record<'beforeAll' | 'afterAll' | 'beforeEach' | 'afterEach', Callback[]> &
  Partial<Record<'aroundAll' | 'aroundEach', Around[]>>;

export type RunnerEvent =
  'importFile' | 'onBeforeRunSuite' | 'onAfterRunSuite' | 'onBeforeTryTask' | 'onTaskFinished' | 'onAfterRunTask';

export type Runner = Partial<Record<RunnerEvent, (this: Runner, task: Task, ...rest: unknown[]) => unknown>> & {
  onTaskUpdate(updates: unknown[], events: unknown[]): Promise<void>;
};

/** The shape of `TestRunner`, which Vitest exports from 4.1 on. */
export interface RunnerClass {
  prototype: Runner;
  getCurrentSuite(): { suite?: Task; file?: Task };
  getSuiteHooks(suite: Task): SuiteHooks | undefined;
}

/** The modules that hold the same before 4.1. */
export interface OlderModules {
  VitestTestRunner: { prototype: Runner };
  getCurrentSuite: RunnerClass['getCurrentSuite'];
  getHooks: RunnerClass['getSuiteHooks'];
  getFn(test: Task): Callback;
  setFn(test: Task, fn: Callback): void;
}

/** Vitest 3 gives a suite its file only when the suite is complete. */
export function currentFile(): Task {
  return (Reflect.get(globalThis, '__vitest_worker__') as { current: Task }).current.file;
}

/** Calls `listener` before the runner's own method, for every runner of that class. */
export function listen(prototype: Runner, event: RunnerEvent, listener: (task: Task, runner: Runner) => unknown): void {
  const original = prototype[event];
  prototype[event] = async function (task, ...rest) {
    await listener(task, this);
    return original?.call(this, task, ...rest);
  };
}

/** Replaces each function with a proxy, since Vitest keeps time limits and fixtures in their properties. */
export function wrapEach<F extends Callback | Around>(
  callbacks: F[] | undefined,
  around: (call: (...parts: unknown[]) => unknown, parts: unknown[]) => unknown,
): void {
  callbacks?.forEach((callback, index) => {
    callbacks[index] = new Proxy(callback, { apply: (fn, _, parts: unknown[]) => around(fn as Callback, parts) });
  });
}
