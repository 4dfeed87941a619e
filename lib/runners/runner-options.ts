import {
  BASELINE_OPTIONS,
  type BaselineOptions,
  beginRestore,
  beginScope,
  BOOLEAN,
  checkOptions,
  emitWarning,
  type OptionRule,
  type Scope,
  SCOPE_RULES,
  type ScopeOptions,
  type Target,
  Targets,
  withRollback,
} from '../core';

/**
 * The options of every runner: those of each test's scope, and two more.
 *
 * @example
 * const options: import('knex-sandbox/mocha').RunnerOptions = { knex: db, suites: true, record: true };
 */
export interface RunnerOptions extends Omit<ScopeOptions, 'name'> {
  /** The databases to isolate. By default, those of every knex instance. */
  knex?: Target;
  /** Gives every suite a scope of its own, as `useSuiteScope()` does. */
  suites?: boolean;
}

const { name: _, ...TEST_RULES } = SCOPE_RULES;
const ANYTHING: OptionRule = { expected: 'anything', accepts: () => true };

/** Refuses bad options when they are given, rather than in the first test. */
export function checkRunnerOptions(caller: string, options: RunnerOptions | undefined): RunnerOptions {
  checkOptions(caller, options, { knex: ANYTHING, suites: BOOLEAN, ...TEST_RULES });
  new Targets(caller, options?.knex);
  return { ...options };
}

/** Ends the scope of a test that has failed already. What else went wrong is a warning, so as not to hide why. */
export async function endQuietly(scope: Scope, reported?: unknown): Promise<void> {
  try {
    await scope.rollback();
  } catch (error) {
    if (error !== reported) emitWarning(error as Error);
  }
}

export function checkRestoreOptions(options: BaselineOptions | undefined): BaselineOptions {
  checkOptions('useRestore', options, BASELINE_OPTIONS);
  return { ...options };
}

/** What a runner needs to open the scope of a test or a suite. `restore` is set under `useRestore()`. */
export interface ScopePlan {
  name: string;
  options: RunnerOptions;
  restore: BaselineOptions | undefined;
  /** It may overlap other tests. */
  concurrent?: boolean;
}

/** One `beginScope` would go inside another, while scopes with callbacks stand side by side. */
function beginConcurrentScope(target: Target | undefined, options: ScopeOptions): Promise<Scope> {
  return new Promise((resolve, reject) => {
    withRollback(target, (scope) => new Promise<never>(() => resolve(scope)), options).catch(reject);
  });
}

export function beginTestScope({ name, options: all, restore, concurrent }: ScopePlan): Promise<Scope> {
  const { knex, suites: _, ...options } = all;
  if (restore) return beginRestore(knex, { ...options, ...restore, name });
  return (concurrent ? beginConcurrentScope : beginScope)(knex, { ...options, name });
}

/** A suite does not record: it would hold the statements of all its tests. */
export function beginSuiteScope(plan: ScopePlan): Promise<Scope> {
  return beginTestScope({ ...plan, options: { ...plan.options, record: false } });
}
