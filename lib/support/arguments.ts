import { SandboxError } from './errors';

/** What an option may hold: a test, and the words for it in an error. */
export interface OptionRule {
  expected: string;
  accepts(value: unknown): boolean;
}

export const BOOLEAN: OptionRule = { expected: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const STRING: OptionRule = { expected: 'a string', accepts: (value) => typeof value === 'string' };
export const POSITIVE_INTEGER: OptionRule = {
  expected: 'a positive integer',
  accepts: (value) => Number.isInteger(value) && (value as number) > 0,
};

/** Names a wrong value by its kind alone, because a config or URL in the wrong place may hold a password. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined || typeof value === 'number' || typeof value === 'boolean') {
    return String(value);
  }
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

export function invalidArgument(caller: string, problem: string): SandboxError {
  return new SandboxError('KNEX_SANDBOX_INVALID_ARGUMENT', `${caller}: ${problem}`);
}

export function checkCallback(caller: string, callback: unknown): void {
  if (typeof callback !== 'function') throw invalidArgument(caller, `expected a callback, got ${kindOf(callback)}.`);
}

/** Refuses anything but `undefined` or an object whose keys and values the rules allow. */
export function checkOptions(caller: string, options: unknown, rules: Readonly<Record<string, OptionRule>>): void {
  if (options === undefined) return;
  const refuse = (problem: string): never => {
    throw new SandboxError('KNEX_SANDBOX_INVALID_OPTION', `${caller}: ${problem}`);
  };
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    refuse(`options must be an object, got ${kindOf(options)}.`);
  }
  for (const [key, value] of Object.entries(options as object)) {
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    if (!rule) refuse(`unknown option "${key}". The options are: ${Object.keys(rules).join(', ')}.`);
    else if (value !== undefined && !rule.accepts(value)) {
      refuse(`option "${key}" must be ${rule.expected}, got ${kindOf(value)}.`);
    }
  }
}
