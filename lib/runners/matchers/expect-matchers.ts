import type { Matcher, NPlusOneOptions, QueryCount, QueryOptions, Verdict } from '../../core';
import { type QueryCheck, queryChecks } from './query-checks';

/**
 * What `expect` gains under Vitest and Jest. The subject is a list of recorded queries, or a scope that records.
 *
 * @example
 * const { queries } = await recordQueries(() => db('users'));
 * (await import('vitest')).expect(queries).toHaveQueryCount(1);
 */
export interface QueryMatchers<R> {
  /** As `assertQueryCount`. */
  toHaveQueryCount(count: QueryCount, matcher?: Matcher): R;
  /** As `assertQuery`, and with `.not` as `assertNoQuery`. */
  toHaveQuery(matcher: Matcher, options?: QueryOptions): R;
  /** As `assertQueryOrder`. */
  toHaveQueriesInOrder(matchers: readonly Matcher[]): R;
  /** With `.not`, as `assertNoNPlusOne`. */
  toHaveNPlusOne(options?: NPlusOneOptions): R;
  /** As `assertAtomic`. */
  toBeAtomic(): R;
}

const CHECKS: Record<keyof QueryMatchers<void>, QueryCheck> = {
  toHaveQueryCount: queryChecks.queryCount,
  toHaveQuery: queryChecks.query,
  toHaveQueriesInOrder: queryChecks.queriesInOrder,
  toHaveNPlusOne: queryChecks.nPlusOne,
  toBeAtomic: queryChecks.atomic,
};

/** The argument for `expect.extend`. */
export function expectMatchers(): Record<string, (subject: unknown, ...parts: unknown[]) => Verdict> {
  return Object.fromEntries(Object.entries(CHECKS).map(([name, check]) => [name, check.bind(undefined, name)]));
}
