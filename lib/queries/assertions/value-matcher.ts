import { isDeepStrictEqual, types } from 'node:util';

interface SinonMatcher {
  message: string;
  test(value: unknown): unknown;
}

interface AsymmetricMatcher {
  asymmetricMatch(value: unknown): unknown;
}

/** One of sinon's matchers, or an asymmetric matcher of Jest or Vitest. */
export type ValueMatcher = { test(value: unknown): unknown } | AsymmetricMatcher;

export function isSinonMatcher(value: unknown): value is SinonMatcher {
  const matcher = value as Partial<SinonMatcher> | null | undefined;
  return typeof matcher?.test === 'function' && typeof matcher.message === 'string';
}

export function isAsymmetricMatcher(value: unknown): value is AsymmetricMatcher {
  return typeof (value as Partial<AsymmetricMatcher> | null | undefined)?.asymmetricMatch === 'function';
}

// By tag and not by prototype, because under Jest a test's objects come from another realm.
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Deep equality, where `expected` may hold matchers and regular expressions at any depth. */
export function matchesValue(expected: unknown, actual: unknown): boolean {
  if (expected === actual) return true;
  if (isSinonMatcher(expected)) return Boolean(expected.test(actual));
  if (isAsymmetricMatcher(expected)) return Boolean(expected.asymmetricMatch(actual));
  if (types.isRegExp(expected)) return typeof actual === 'string' && actual.search(expected) >= 0;
  if (types.isDate(expected)) return types.isDate(actual) && Object.is(expected.getTime(), actual.getTime());
  if (types.isUint8Array(expected)) return types.isUint8Array(actual) && Buffer.compare(expected, actual) === 0;
  if (Array.isArray(expected)) {
    if (!Array.isArray(actual) || actual.length !== expected.length) return false;
    return actual.every((item, index) => matchesValue(expected[index], item));
  }
  if (isRecord(expected) && isRecord(actual)) {
    const keys = Object.keys(expected);
    if (keys.length !== Object.keys(actual).length) return false;
    return keys.every((key) => Object.hasOwn(actual, key) && matchesValue(expected[key], actual[key]));
  }
  return isDeepStrictEqual(expected, actual);
}
