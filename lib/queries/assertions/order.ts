import { invalidArgument, kindOf } from '../../support/arguments';
import type { RecordedQuery } from '../../scope/recorded-query';
import { checkQueries } from './check-queries';
import { listQueries } from './listing';
import { type Matcher, parseMatcher } from './matcher';
import { nearestMiss } from './nearest-miss';
import { enforce, paragraphs, type Verdict } from './verdict';

/**
 * Asserts that a query of its own matches each matcher, in this order. Other queries may come between.
 *
 * @example
 * const { queries } = await recordQueries(async () => {
 *   await db('posts').del();
 *   await db('users').del();
 * });
 * assertQueryOrder(queries, ['delete from posts', 'delete from users']);
 */
export function assertQueryOrder(queries: readonly RecordedQuery[], matchers: readonly Matcher[]): void {
  enforce(judgeOrder('assertQueryOrder', queries, matchers), true, assertQueryOrder);
}

export function judgeOrder(caller: string, queries: unknown, matchers: unknown): Verdict {
  checkQueries(caller, queries);
  if (!Array.isArray(matchers) || matchers.length === 0) {
    const got = Array.isArray(matchers) ? 'an empty one' : kindOf(matchers);
    throw invalidArgument(caller, `expected an array of matchers, got ${got}.`);
  }
  const steps = Array.from(matchers, (matcher) => parseMatcher(caller, matcher));
  const found: number[] = [];
  queries.forEach((query, index) => {
    if (steps[found.length]?.matches(query)) found.push(index);
  });
  const unmet = steps[found.length];

  const message = (): string => {
    const early = unmet ? queries.findLastIndex(unmet.matches) : -1;
    const miss = unmet && early < 0 ? nearestMiss(queries, unmet) : undefined;
    const outcomes = found.map((index) => `found, #${index + 1}`);
    const previous = (found.at(-1) ?? 0) + 1;
    outcomes.push(early < 0 ? 'NOT FOUND' : `NOT FOUND after #${previous}; its last match is #${early + 1}`);
    const lines = steps.map(({ description }, step) => `  ${description}: ${outcomes[step] ?? 'not reached'}`);
    return paragraphs(
      [`Expected ${unmet ? '' : 'not to find '}queries in this order:`, ...lines].join('\n'),
      listQueries(queries, found, miss?.index ?? early),
      miss?.text,
    );
  };
  return { pass: !unmet, message };
}
