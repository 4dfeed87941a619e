import { type Callback, listen, type OlderModules, type SuiteHooks, type Task, wrapEach } from './internals';
import { VitestRun } from './run';

/** Vitest 3 and 4.0, where nothing surrounds a test: each of its functions is wrapped on its own. */
export class WrappingRun extends VitestRun {
  readonly #modules: OlderModules;

  constructor(modules: OlderModules) {
    const { prototype } = modules.VitestTestRunner;
    super({ prototype, getCurrentSuite: modules.getCurrentSuite, getSuiteHooks: modules.getHooks });
    this.#modules = modules;
    listen(prototype, 'onBeforeTryTask', (test) => this.#beginAttempt(test));
    listen(prototype, 'onTaskFinished', (test) => {
      this.#wrapInTest(test.onFinished, test);
      this.#wrapInTest(test.onFailed, test);
      // These run in reverse. A test's `onTestFailed` callbacks come after them, and need its scope.
      const end = (): unknown => (test.result?.state === 'fail' && test.onFailed ? undefined : this.end(test));
      test.onFinished = [end, ...(test.onFinished ?? [])];
    });
    listen(prototype, 'onAfterRunTask', (test) => this.end(test));
    listen(prototype, 'onAfterRunSuite', (suite) => this.end(suite));
  }

  protected enclose(suite: Task, hooks: SuiteHooks): void {
    this.wrapSuiteHooks(suite, hooks.beforeAll);
    this.wrapSuiteHooks(suite, hooks.afterAll);
    hooks.beforeAll.unshift(() => this.begin(suite));
    this.#wrapInTest(hooks.beforeEach);
    this.#wrapInTest(hooks.afterEach);
    for (const test of suite.tasks ?? []) {
      const functions = [this.#modules.getFn(test)];
      if (test.type !== 'test' || !functions[0]) continue;
      this.#wrapInTest(functions, test);
      this.#modules.setFn(test, functions[0]);
    }
  }

  async #beginAttempt(test: Task): Promise<void> {
    // An attempt that failed may still have its scope.
    await this.unitOf(test).end(test.result?.errors ?? []);
    await this.begin(test);
  }

  /** A hook is told its test in its first argument. */
  #wrapInTest(callbacks: Callback[] | undefined, known?: Task): void {
    wrapEach(callbacks, async (callback, parts) => {
      const test = known ?? (parts[0] as { task: Task }).task;
      const results = [await this.unitOf(test).run(() => callback(...parts))] as Callback[];
      // A `beforeEach` may return a clean-up function.
      if (typeof results[0] === 'function') this.#wrapInTest(results, test);
      return results[0];
    });
  }
}
