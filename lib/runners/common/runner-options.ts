import {
  BASELINE_OPTIONS,
  type BaselineOptions,
  BOOLEAN,
  checkOptions,
  type OptionRule,
  SCOPE_RULES,
  type ScopeOptions,
  type Target,
  Targets,
} from '../../core';

/**
 * The options of every runner: those of each test's scope, the guards of a restore, and two more.
 *
 * @example
 * const options: import('knex-sandbox/mocha').RunnerOptions = { knex: db, suites: true, record: true };
 */
export interface RunnerOptions extends Omit<ScopeOptions, 'name'>, BaselineOptions {
  /** The databases to isolate. By default, those of every knex instance. */
  knex?: Target;
  /** Gives every suite a scope of its own, as `useSuiteScope()` does. */
  suites?: boolean;
}

const { name: _, ...TEST_RULES } = SCOPE_RULES;
const ANYTHING: OptionRule = { expected: 'anything', accepts: () => true };

/** Refuses bad options when they are given, rather than in the first test. */
export function checkRunnerOptions(caller: string, options: RunnerOptions | undefined): RunnerOptions {
  checkOptions(caller, options, { knex: ANYTHING, suites: BOOLEAN, ...TEST_RULES, ...BASELINE_OPTIONS });
  new Targets(caller, options?.knex);
  return { ...options };
}

export function checkRestoreOptions(options: BaselineOptions | undefined): BaselineOptions {
  checkOptions('useRestore', options, BASELINE_OPTIONS);
  return { ...options };
}
