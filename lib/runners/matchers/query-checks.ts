import { judgeAtomic, judgeCount, judgeNPlusOne, judgeOrder, judgeQuery, type Verdict } from '../../core';

/**
 * `caller` is the name under which the runner offers the check, and `subject` a list of queries or a scope.
 * The verdict is what Jest and Vitest expect of a matcher. Wrong arguments throw, so `.not` cannot make them pass.
 */
export type QueryCheck = (caller: string, subject: unknown, ...parts: unknown[]) => Verdict;

function queriesOf(subject: unknown): unknown {
  const scope = subject as { rollback?: unknown; queries?: unknown } | null | undefined;
  return typeof scope?.rollback === 'function' ? scope.queries : subject;
}

/** The assertions, for the runners that have an `expect`. `nPlusOne` passes when there is one. */
export const queryChecks = {
  queryCount: (caller, subject, count, matcher) => judgeCount(caller, queriesOf(subject), count, matcher),
  query: (caller, subject, matcher, options) => judgeQuery(caller, queriesOf(subject), matcher, options),
  queriesInOrder: (caller, subject, matchers) => judgeOrder(caller, queriesOf(subject), matchers),
  nPlusOne: (caller, subject, options) => judgeNPlusOne(caller, queriesOf(subject), options),
  atomic: (caller, subject) => judgeAtomic(caller, queriesOf(subject)),
} satisfies Record<string, QueryCheck>;
