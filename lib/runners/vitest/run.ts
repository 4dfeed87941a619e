import { Unit } from '../common/unit';

// What we use of Vitest 4.1, whose types a CommonJS module cannot import.
export interface Task {
  type: string;
  name: string;
  concurrent?: boolean;
  suite?: Task;
  file: Task;
  result?: { state: string; errors?: unknown[] };
}

type Around = (run: () => Promise<void>, context: { task: Task }) => Promise<void>;

export interface RunnerClass {
  prototype: { onBeforeRunSuite: (suite: Task) => Promise<void> };
  getCurrentSuite(): { suite?: Task; file: Task };
  getSuiteHooks(suite: Task): Record<'aroundAll' | 'aroundEach', Around[]>;
}

// A first restore, or a wait for a connection, has limits of its own.
const NO_TIMEOUT = { [Symbol.for('VITEST_AROUND_TIMEOUT')]: 0 };

/**
 * The scopes of a Vitest worker. It adds its hooks as each suite starts, not through `aroundEach()`: without
 * isolation an imported module is evaluated for the worker's first file only, and automatic fixtures would come first.
 */
export class VitestRun {
  readonly #runner: RunnerClass;
  readonly #units = new WeakMap<Task, Unit>();

  constructor(runner: RunnerClass) {
    this.#runner = runner;
    const { onBeforeRunSuite } = runner.prototype;
    const enclose = (suite: Task): void => this.#enclose(suite);
    runner.prototype.onBeforeRunSuite = function (suite) {
      enclose(suite);
      return onBeforeRunSuite.call(this, suite);
    };
  }

  beingDefined(): Unit | undefined {
    const { suite, file } = this.#runner.getCurrentSuite();
    return file.result ? undefined : this.#unitOf(suite ?? file);
  }

  #enclose(suite: Task): void {
    const hooks = this.#runner.getSuiteHooks(suite);
    // A file that failed to load has none.
    if (!hooks) return;
    const aroundAll: Around = (run) => this.#surround(suite, run);
    const aroundEach: Around = (run, { task }) => this.#surround(task, run);
    hooks.aroundAll.unshift(Object.assign(aroundAll, NO_TIMEOUT));
    if (suite === suite.file) hooks.aroundEach.unshift(Object.assign(aroundEach, NO_TIMEOUT));
  }

  async #surround(task: Task, run: () => Promise<void>): Promise<void> {
    const unit = this.#unitOf(task);
    unit.concurrent = task.concurrent === true;
    try {
      await unit.begin();
      await unit.run(run);
    } finally {
      const { state, errors = [] } = task.result ?? {};
      await unit.end(state === 'fail' || state === 'skip' ? errors : undefined);
    }
  }

  #unitOf(task: Task): Unit {
    let unit = this.#units.get(task);
    if (!unit) {
      const parent = task === task.file ? undefined : this.#unitOf(task.suite ?? task.file);
      const name = parent && task.suite ? `${parent.name} > ${task.name}` : task.name;
      unit = new Unit(!parent ? 'file' : task.type === 'test' ? 'test' : 'suite', name, parent);
      this.#units.set(task, unit);
    }
    return unit;
  }
}
