import { SandboxError } from '../../core';
import { Unit } from '../common/unit';

// What we use of jest-circus 30.
interface Block {
  name: string;
  parent?: Block;
}

interface Callable {
  fn: (...parts: unknown[]) => unknown;
  parent: Block;
}

interface Hook extends Callable {
  type: 'beforeAll' | 'beforeEach' | 'afterEach' | 'afterAll';
}

interface Test extends Callable {
  name: string;
  concurrent: boolean;
  /** Each is an error, or a pair of it and the place where the test was defined. */
  errors: unknown[];
}

interface State {
  currentDescribeBlock: Block;
  hasStarted: boolean;
  unhandledErrors: unknown[];
}

type Event =
  | { name: 'test_started' | 'test_fn_start' | 'test_done'; test: Test }
  | { name: 'concurrent_tests_start' }
  | { name: 'hook_start'; hook: Hook }
  | { name: 'run_describe_finish'; describeBlock: Block };

export type EventHandler = (event: Event, state: State) => Promise<void> | undefined;

/** The scopes of one Jest test file. It follows Jest's events, since hooks are not run for concurrent tests. */
export class JestRun {
  readonly #file = new Unit('file', 'the test file');
  readonly #units = new WeakMap<Block, Unit>();
  readonly #originals = new WeakMap<Callable, Callable['fn']>();
  #state: State | undefined;
  #sequentialTest: Unit | undefined;
  /** Before 30.2, Jest starts concurrent tests with the file, beside all other tests and ahead of their suites. */
  #groupsConcurrentTests = false;

  beingDefined(): Unit | undefined {
    if (!this.#state) return this.#file;
    return this.#state.hasStarted ? undefined : this.#unitOf(this.#state.currentDescribeBlock, 'suite');
  }

  handle(event: Event, state: State): Promise<void> | undefined {
    this.#state = state;
    switch (event.name) {
      case 'concurrent_tests_start':
        return void (this.#groupsConcurrentTests = true);
      case 'test_started':
        return this.#beginTest(event.test);
      case 'hook_start':
        return this.#beginHook(event.hook);
      case 'test_fn_start':
        return void this.#surround(event.test, this.#unitOf(event.test, 'test'));
      case 'test_done':
        return this.#endTest(event.test);
      case 'run_describe_finish':
        return this.#unitOf(event.describeBlock, 'suite')
          .end()
          .catch((error: unknown) => void state.unhandledErrors.push(error));
    }
  }

  async #beginTest(test: Test): Promise<void> {
    if (test.concurrent && !this.#groupsConcurrentTests) return void test.errors.push(tooOldForConcurrency());
    const unit = this.#unitOf(test, 'test');
    unit.concurrent = test.concurrent;
    if (!test.concurrent) this.#sequentialTest = unit;
    await unit.begin().catch((error: unknown) => test.errors.push(error));
  }

  async #beginHook(hook: Hook): Promise<void> {
    const unit = (hook.type.endsWith('Each') && this.#sequentialTest) || this.#unitOf(hook.parent, 'suite');
    // Each of its tests will fail with that error.
    await unit.begin().catch(() => {});
    this.#surround(hook, unit);
  }

  async #endTest(test: Test): Promise<void> {
    await this.#unitOf(test, 'test')
      .end(test.errors.length > 0 ? test.errors.flat() : undefined)
      .catch((error: unknown) => test.errors.push(error));
  }

  /** A proxy, because Jest looks at the function for a `done` parameter and to tell a generator. */
  #surround(callable: Callable, unit: Unit): void {
    const original = this.#originals.get(callable) ?? callable.fn;
    this.#originals.set(callable, original);
    callable.fn = new Proxy(original, { apply: (fn, self, parts: unknown[]) => unit.run(() => fn.apply(self, parts)) });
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

function tooOldForConcurrency(): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_WRONG_RUNNER',
    'test.concurrent can be isolated only under Jest 30.2 or later. Update Jest, or make this test sequential.',
  );
}
