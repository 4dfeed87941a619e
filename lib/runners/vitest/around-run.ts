import { AsyncResource } from 'node:async_hooks';
import { unknownInternals } from '../common/wrong-runner';
import { type Around, type SuiteHooks, type Task, wrapEach } from './internals';
import { VitestRun } from './run';

// A first restore, or a wait for a connection, has limits of its own.
const NO_TIMEOUT = { [Symbol.for('VITEST_AROUND_TIMEOUT')]: 0 };

/** Vitest 4.1 and later, where a hook can surround a suite or a test. */
export class AroundRun extends VitestRun {
  protected enclose(suite: Task, hooks: SuiteHooks): void {
    if (!hooks.aroundAll || !hooks.aroundEach)
      throw unknownInternals('this version of Vitest', 'a suite has no around hooks');
    this.wrapSuiteHooks(suite, hooks.beforeAll);
    this.wrapSuiteHooks(suite, hooks.afterAll);
    wrapEach(hooks.aroundAll, async (hook, [runSuite, ...rest]) => {
      const outsideHook = AsyncResource.bind(runSuite as () => Promise<void>);
      const running = this.unitOf(suite).beginHook();
      try {
        await running.run(() => hook(outsideHook, ...rest));
      } finally {
        running.end();
      }
    });
    const aroundAll: Around = (run) => this.#surround(suite, run);
    const aroundEach: Around = (run, { task }) => this.#surround(task, run);
    hooks.aroundAll.unshift(Object.assign(aroundAll, NO_TIMEOUT));
    if (suite === suite.file) hooks.aroundEach.unshift(Object.assign(aroundEach, NO_TIMEOUT));
  }

  async #surround(task: Task, run: () => Promise<void>): Promise<void> {
    try {
      await this.begin(task);
      await this.unitOf(task).run(run);
    } finally {
      await this.end(task);
    }
  }
}
