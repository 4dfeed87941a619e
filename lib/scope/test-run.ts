// Under a test runner, the time between scopes is not free for all. What a `before` or `after` hook does commits, and so
// does set-up before the first test. Other work, such as a shared worker's, is rolled back or reported.
import { reportOf, warnOnce } from '../connection/reports';
import type { Difference } from '../dialects/common/statement-info';
import type { Origin } from '../intercept/builder-origin';
import { type Context, type HookOrigin, runWithContext, unobserved } from './context';
import { rootScopes } from './ownership';
import type { ScopeOptions, Target } from './scope';
import { LONGEST_START_UP_MS, StartUpWork } from './start-up-work';
import { Targets } from './targets';

/** A `before` or `after` hook of the user. */
export interface RunningHook {
  /** Runs work as the hook's own. Until `end`, it commits where no scope is open. */
  run<T>(work: () => T): T;
  end(): void;
}

/** What the tests of the run are isolated with. */
export interface Guard {
  readonly targets: Targets;
  readonly options: ScopeOptions;
}

type GuardOptions = ScopeOptions & { knex?: Target };

/** What becomes of a write that no scope takes. */
export type Fate = 'commit' | 'commitAndReport' | 'rollBack';

const SLOW_START_UP: Difference = {
  code: 'KNEX_SANDBOX_SLOW_START_UP',
  what: `Database work that began before this test was still running after ${LONGEST_START_UP_MS / 1000} s. What it has done is committed, and the rest is rolled back with a test.`,
  remedy: 'Await it in a before hook.',
};

class TestRun {
  /** Set from the first scope on. */
  guard: Guard | undefined;
  #phase: 'starting' | 'testing' | 'ended' | undefined;
  /** Counts the scopes that have begun. */
  #round = 0;
  #runningHooks = 0;
  /** The run or a hook has begun since the last scope did. */
  #isSettingUp = false;
  #target: Target | undefined;
  readonly #startUp = new StartUpWork();

  get isWatching(): boolean {
    return this.#phase !== undefined;
  }

  /** Says that test files are about to be loaded. What they start is set-up. */
  watch(): void {
    if (this.#phase === 'testing') return;
    this.#phase = 'starting';
    this.#isSettingUp = true;
  }

  beginHook(): RunningHook {
    if (!this.#phase) this.watch();
    const hook: HookOrigin = { isRunning: true, round: this.#round };
    this.#runningHooks++;
    this.#isSettingUp = true;
    return {
      run: (work) => runWithContext({ hook }, work),
      end: () => {
        if (hook.isRunning) this.#runningHooks--;
        hook.isRunning = false;
      },
    };
  }

  /** To be awaited before a test's or suite's scope opens. It lets set-up that is under way finish. */
  beforeScope(options: GuardOptions): Promise<void> | undefined {
    const mustWait = (this.#isSettingUp || this.#phase !== 'testing') && rootScopes.size === 0;
    if (mustWait) return this.#finishStartUp(options);
    this.#startGuarding(options);
    return undefined;
  }

  /** Says that the last hook has finished. */
  end(): void {
    if (this.#phase === 'testing') this.#phase = 'ended';
  }

  /** If the next scope should wait for this statement, returns the function to call when it has finished. */
  trackStatement(origin: Origin, context: Context): (() => void) | undefined {
    return this.#isSettingUp && !context.outside ? this.#startUp.statement(origin, context) : undefined;
  }

  /** For work on a guarded database that belongs to no scope. */
  fateOf({ hook, outside }: Context): Fate {
    if (outside || hook?.isRunning || !this.guard) return 'commit';
    const isFromLatestHooks = hook?.round === this.#round;
    if (this.#phase === 'starting' && (!hook || isFromLatestHooks)) return 'commit';
    // A hook may be waiting for it, or the next one may; so may a global teardown.
    const mayBeAwaited = this.#runningHooks > 0 || isFromLatestHooks || (!hook && this.#phase === 'ended');
    return mayBeAwaited ? 'commitAndReport' : 'rollBack';
  }

  async #finishStartUp(options: GuardOptions): Promise<void> {
    const hasFinished = await unobserved(() => this.#startUp.finish());
    const { example } = this.#startUp;
    this.#startUp.forget();
    this.#startGuarding(options);
    if (hasFinished) return;
    if (options.strict) throw reportOf(SLOW_START_UP, example);
    warnOnce(SLOW_START_UP, example);
  }

  #startGuarding({ knex, strict, otherConnections }: GuardOptions): void {
    this.#phase = 'testing';
    this.#isSettingUp = false;
    this.#round++;
    const known = knex === this.#target ? this.guard?.targets : undefined;
    this.guard = { targets: known ?? new Targets('knex', knex, false), options: { strict, otherConnections } };
    this.#target = knex;
  }
}

export const testRun = new TestRun();
