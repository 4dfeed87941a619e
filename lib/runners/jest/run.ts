import { isRestoreMode, type RunningHook } from '../../core';
import { useHostProcess } from '../common/late-statements';
import { Unit } from '../common/unit';
import { wrongRunner } from '../common/wrong-runner';
import type { Block, Callable, Event, Hook, State, Test } from './internals';

/** The scopes of one Jest test file. It follows Jest's events, since hooks are not run for concurrent tests. */
export class JestRun {
  readonly #file = new Unit('file', 'the test file');
  readonly #units = new WeakMap<Block, Unit>();
  readonly #originals = new WeakMap<Callable, Callable['fn']>();
  #state: State | undefined;
  #suiteHook: RunningHook | undefined;
  #sequentialTest: Test | undefined;
  /** Before 30.2, Jest starts concurrent tests with the file, beside all other tests and ahead of their suites. */
  #groupsConcurrentTests = false;

  beingDefined(): Unit | undefined {
    if (!this.#state) return this.#file;
    return this.#state.hasStarted ? undefined : this.#unitOf(this.#state.currentDescribeBlock, 'suite');
  }

  /** Hears of each event first, so that a failure of the scope is the test's before any reporter hears of its end. */
  handleFirst(event: Event, state: State): Promise<void> | undefined {
    this.#state = state;
    switch (event.name) {
      case 'add_test':
        if (event.concurrent) event.fn = this.#refusingEarlyStart(event.fn);
        break;
      case 'run_start':
        useHostProcess(state.parentProcess);
        if (isRestoreMode()) state.maxConcurrency = 1;
        break;
      case 'concurrent_tests_start':
        this.#groupsConcurrentTests = true;
        break;
      case 'test_start':
        this.#prepareTest(event.test);
        break;
      case 'hook_start':
        return this.#beginHook(event.hook);
      case 'hook_success':
      case 'hook_failure':
        this.#suiteHook?.end();
        break;
      case 'test_fn_start':
        return this.#beginInTest(event.test, event.test);
      case 'test_done':
        return this.#endTest(event.test);
      case 'run_describe_finish':
        return this.#endSuite(event.describeBlock, state);
    }
    return undefined;
  }

  /** Hears of each event last, when Jest has added the failures of `expect.assertions()`. */
  handleLast(event: Event): undefined {
    if (event.name !== 'test_done') return;
    const { errors, asyncError } = event.test;
    const statements = this.#unitOf(event.test, 'test').takeStatements(errors.flat());
    // Without frames after it, Jest would take all but the first line for a stack.
    if (statements) errors.push({ message: statements, stack: asyncError.stack?.replace(/.*/, () => statements) });
  }

  #refusingEarlyStart(fn: Callable['fn']): Callable['fn'] {
    const apply = (_: unknown, self: unknown, parts: unknown[]): unknown => {
      if (this.#groupsConcurrentTests) return fn.apply(self, parts);
      throw wrongRunner(
        'test.concurrent can be isolated only under Jest 30.2 or later. Update Jest, or make this test sequential.',
      );
    };
    return new Proxy<Callable['fn']>(fn, { apply });
  }

  #prepareTest(test: Test): void {
    const unit = this.#unitOf(test, 'test');
    unit.concurrent = test.concurrent && this.#groupsConcurrentTests && !isRestoreMode();
    unit.failLate = (error) => test.errors.push(error) > 0;
    if (!unit.concurrent) this.#sequentialTest = test;
  }

  async #beginInTest(test: Test, callable: Callable): Promise<void> {
    const unit = this.#unitOf(test, 'test');
    await unit.begin().catch((error: unknown) => test.errors.includes(error) || test.errors.push(error));
    this.#surround(callable, (work) => unit.run(work));
  }

  async #beginHook(hook: Hook): Promise<void> {
    if (hook.type.endsWith('Each') && this.#sequentialTest) return this.#beginInTest(this.#sequentialTest, hook);
    const unit = this.#unitOf(hook.parent, 'suite');
    // Each of its tests will fail with that error.
    await unit.begin().catch(() => {});
    const running = unit.beginHook();
    this.#suiteHook = running;
    this.#surround(hook, (work) => running.run(work));
  }

  async #endTest(test: Test): Promise<void> {
    await this.#unitOf(test, 'test')
      .end(test.errors.length > 0 ? test.errors.flat() : undefined)
      .catch((error: unknown) => test.errors.push(error));
  }

  async #endSuite(block: Block, state: State): Promise<void> {
    await this.#unitOf(block, 'suite')
      .end()
      .catch((error: unknown) => state.unhandledErrors.push(error));
  }

  /** A proxy, because Jest looks at the function for a `done` parameter and to tell a generator. */
  #surround(callable: Callable, run: (work: () => unknown) => unknown): void {
    const original = this.#originals.get(callable) ?? callable.fn;
    this.#originals.set(callable, original);
    callable.fn = new Proxy(original, { apply: (fn, self, parts: unknown[]) => run(() => fn.apply(self, parts)) });
  }

  #unitOf(block: Block, kind: 'suite' | 'test'): Unit {
    if (!block.parent) return this.#file;
    let unit = this.#units.get(block);
    if (!unit) {
      const parent = this.#unitOf(block.parent, 'suite');
      unit = new Unit(kind, parent === this.#file ? block.name : `${parent.name} ${block.name}`, parent);
      this.#units.set(block, unit);
    }
    return unit;
  }
}
