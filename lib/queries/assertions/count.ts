import { checkOptions } from '../../support/arguments';
import type { RecordedQuery } from '../../scope/recorded-query';
import { checkQueries } from './check-queries';
import { type CountRange, describeOutside, describeRange, parseCount, type QueryCount } from './count-range';
import { listQueries } from './listing';
import { type Matcher, type ParsedMatcher, parseMatcher } from './matcher';
import { nearestMiss } from './nearest-miss';
import { enforce, paragraphs, type Verdict } from './verdict';

/**
 * The options of {@link assertQuery}.
 *
 * @example
 * const once: QueryOptions = { times: 1 };
 */
export interface QueryOptions {
  /** How many queries must match. By default, at least one. */
  times?: QueryCount;
}

/**
 * Asserts how many queries ran, or how many of them match.
 *
 * @example
 * const { queries } = await recordQueries(() => db('users').select());
 * assertQueryCount(queries, 1);
 * assertQueryCount(queries, { max: 2 }, { table: 'users' });
 */
export function assertQueryCount(queries: readonly RecordedQuery[], count: QueryCount, matcher?: Matcher): void {
  enforce(judgeCount('assertQueryCount', queries, count, matcher), true, assertQueryCount);
}

/**
 * Asserts that some query matches, or that as many as `times` do.
 *
 * @example
 * const { queries } = await recordQueries(() => db('users').where({ id: 1 }));
 * assertQuery(queries, 'from users where id = ?', { times: 1 });
 */
export function assertQuery(queries: readonly RecordedQuery[], matcher: Matcher, options?: QueryOptions): void {
  enforce(judgeQuery('assertQuery', queries, matcher, options), true, assertQuery);
}

/**
 * Asserts that no query matches.
 *
 * @example
 * const { queries } = await recordQueries(() => db('users').select());
 * assertNoQuery(queries, { verb: 'delete' });
 */
export function assertNoQuery(queries: readonly RecordedQuery[], matcher: Matcher): void {
  enforce(judgeQuery('assertNoQuery', queries, matcher), false, assertNoQuery);
}

export function judgeCount(caller: string, queries: unknown, count: unknown, matcher?: unknown): Verdict {
  checkQueries(caller, queries);
  return judge(queries, parseCount(caller, count), matcher === undefined ? undefined : parseMatcher(caller, matcher));
}

export function judgeQuery(caller: string, queries: unknown, matcher: unknown, options?: unknown): Verdict {
  checkQueries(caller, queries);
  checkOptions(caller, options, { times: { expected: 'a count', accepts: () => true } });
  const { times = { min: 1 } } = (options ?? {}) as QueryOptions;
  return judge(queries, parseCount(caller, times), parseMatcher(caller, matcher));
}

function judge(queries: readonly RecordedQuery[], range: CountRange, matcher: ParsedMatcher | undefined): Verdict {
  const found = queries.flatMap((query, index) => (!matcher || matcher.matches(query) ? [index] : []));
  const pass = range.min <= found.length && found.length <= range.max;
  const message = (): string => {
    const expected = pass ? describeOutside(range) : describeRange(range);
    if (!matcher) return paragraphs(`Expected ${expected}, but ${found.length} ran.`, listQueries(queries));
    const wantsMore = pass ? range.min === 0 : found.length < range.min;
    const miss = wantsMore ? nearestMiss(queries, matcher) : undefined;
    return paragraphs(
      `Expected ${expected} matching ${matcher.description}, but found ${found.length || 'none'}.`,
      listQueries(queries, found, miss?.index),
      miss?.text,
    );
  };
  return { pass, message };
}
