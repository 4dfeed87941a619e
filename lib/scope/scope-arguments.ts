import { BOOLEAN, checkCallback, checkOptions, type OptionRule, POSITIVE_INTEGER, STRING } from '../support/arguments';
import { isKnex } from '../intercept/knex-internals';
import type { Restorer } from './restorer';
import type { ScopeOptions } from './scope';
import { Targets } from './targets';

export const RECORDING_RULES: Record<string, OptionRule> = {
  transactionControl: BOOLEAN,
  maxQueries: POSITIVE_INTEGER,
};

export const SCOPE_RULES: Record<string, OptionRule> = {
  record: BOOLEAN,
  ...RECORDING_RULES,
  strict: BOOLEAN,
  resetSequences: BOOLEAN,
  lateQueries: { expected: "'refuse' or 'join'", accepts: (value) => value === 'refuse' || value === 'join' },
  otherConnections: {
    expected: "'warn', 'join' or 'ignore'",
    accepts: (value) => value === 'warn' || value === 'join' || value === 'ignore',
  },
  clock: { expected: "'moving' or 'frozen'", accepts: (value) => value === 'moving' || value === 'frozen' },
  name: STRING,
};

/** The checked arguments of a call that opens a scope. */
export interface ScopeRequest {
  readonly targets: Targets;
  readonly options: ScopeOptions;
  /** With one, the scope's work really commits, and the restorer puts the data back. */
  readonly restorer?: Restorer;
}

export function scopeRequest(
  caller: string,
  target: unknown,
  options: unknown,
  extraRules?: Record<string, OptionRule>,
): ScopeRequest {
  const targets = new Targets(caller, target);
  checkOptions(caller, options, extraRules ? { ...SCOPE_RULES, ...extraRules } : SCOPE_RULES);
  return { targets, options: { ...(options as ScopeOptions | undefined) } };
}

/** Sorts out `(target?, callback, options?)`. A knex instance is a function too. */
export function withCallback<F>(
  caller: string,
  args: readonly unknown[],
): { target: unknown; callback: F; options: unknown } {
  const hasTarget = typeof args[0] !== 'function' || isKnex(args[0]) || typeof args[1] === 'function';
  const [target, callback, options] = hasTarget ? args : [undefined, ...args];
  checkCallback(caller, isKnex(callback) ? undefined : callback);
  return { target, callback: callback as F, options };
}

/** Sorts out `(target?, options?)`. */
export function withoutCallback(args: readonly unknown[]): { target: unknown; options: unknown } {
  const [first] = args;
  const isOptions =
    args.length === 1 &&
    typeof first === 'object' &&
    first !== null &&
    !Array.isArray(first) &&
    !('client' in first) &&
    !('then' in first);
  return isOptions ? { target: undefined, options: first } : { target: first, options: args[1] };
}
