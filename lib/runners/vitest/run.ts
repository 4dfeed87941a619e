import { isRestoreMode, messageOf, watchTestRun } from '../../core';
import { Unit } from '../common/unit';
import {
  type Callback,
  currentFile,
  type ErrorCopy,
  listen,
  type Runner,
  type RunnerClass,
  type SuiteHooks,
  type Task,
  wrapEach,
} from './internals';

/**
 * The scopes of a Vitest worker. It changes a suite's hooks as the suite starts, and not as it is defined: without
 * isolation an imported module is evaluated for the worker's first file only, and automatic fixtures would come first.
 */
export abstract class VitestRun {
  readonly #runnerClass: RunnerClass;
  readonly #units = new WeakMap<Task, Unit>();
  #runner: Runner | undefined;

  constructor(runnerClass: RunnerClass) {
    this.#runnerClass = runnerClass;
    listen(runnerClass.prototype, 'importFile', () => watchTestRun());
    listen(runnerClass.prototype, 'onBeforeRunSuite', (suite, runner) => {
      this.#runner = runner;
      if (isRestoreMode()) for (const task of suite.tasks ?? []) task.concurrent = false;
      const hooks = runnerClass.getSuiteHooks(suite);
      // A file that failed to load has none.
      if (hooks) this.enclose(suite, hooks);
    });
  }

  /** A custom runner may never tell us of a suite. */
  get hasSeenSuite(): boolean {
    return this.#runner !== undefined;
  }

  beingDefined(): Unit | undefined {
    const { suite, file = currentFile() } = this.#runnerClass.getCurrentSuite();
    return file.result ? undefined : this.unitOf(suite ?? file, file);
  }

  /** Arranges that the suite and its tests begin, run in their scopes, and end. */
  protected abstract enclose(suite: Task, hooks: SuiteHooks): void;

  protected begin(task: Task): Promise<void> {
    const unit = this.unitOf(task);
    unit.concurrent = task.concurrent === true;
    return unit.begin();
  }

  protected async end(task: Task): Promise<void> {
    const unit = this.unitOf(task);
    const { state, errors = [] } = task.result ?? {};
    await unit
      .end(state === 'fail' || state === 'skip' ? errors : undefined)
      .catch((error: Error) => this.#fail(task, error));
    const failures = task.result?.state === 'fail' ? (task.result.errors ?? []) : [];
    const statements = unit.takeStatements(failures);
    if (statements) appendTo(failures.at(-1) as ErrorCopy, statements);
  }

  /** Wraps `beforeAll` and `afterAll` hooks, and the clean-up functions that they return. */
  protected wrapSuiteHooks(suite: Task, hooks: Callback[]): void {
    wrapEach(hooks, async (hook, parts) => {
      // With `sequence.hooks: 'parallel'` the hook does not wait for ours, which reports a failure.
      await this.begin(suite).catch(() => {});
      const running = this.unitOf(suite).beginHook();
      try {
        const results = [await running.run(() => hook(...parts))] as Callback[];
        if (typeof results[0] === 'function') this.wrapSuiteHooks(suite, results);
        return results[0];
      } finally {
        running.end();
      }
    });
  }

  protected unitOf(task: Task, file = task.file): Unit {
    let unit = this.#units.get(task);
    if (!unit) {
      const parent = task === file ? undefined : this.unitOf(task.suite ?? file, file);
      const name = parent && task.suite ? `${parent.name} > ${task.name}` : task.name;
      unit = new Unit(!parent ? 'file' : task.type === 'test' ? 'test' : 'suite', name, parent);
      unit.failLate = (error) => this.#fail(task, error);
      this.#units.set(task, unit);
    }
    return unit;
  }

  /** Fails a task that Vitest may have reported already, and the suites around it that have ended too. */
  #fail(task: Task, error: Error): boolean {
    if (!task.result) return false;
    const { name, stack, code } = error as ErrorCopy;
    task.result.errors = [...(task.result.errors ?? []), { name, message: messageOf(error), stack, code }];
    const hasEnded = task.result.state !== 'run';
    task.result.state = 'fail';
    const failed = [task];
    for (let suite = task.suite; hasEnded && suite?.result?.state === 'pass'; suite = suite.suite) {
      suite.result.state = 'fail';
      failed.push(suite);
    }
    void this.#runner?.onTaskUpdate(
      failed.map(({ id, result, meta }) => [id, result, meta]),
      [],
    );
    return true;
  }
}

/** Some reporters print the message, and others the stack, which starts with it. */
function appendTo(error: ErrorCopy, text: string): void {
  const message = error.message ?? '';
  error.message = `${message}\n\n${text}`;
  const end = error.stack?.includes(message) ? message : /.*/;
  error.stack = error.stack?.replace(end, (start) => `${start}\n\n${text}`);
}
