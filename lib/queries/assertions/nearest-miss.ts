import type { RecordedQuery } from '../../scope/recorded-query';
import { likeness } from '../../support/likeness';
import type { Condition } from './conditions';
import type { ParsedMatcher } from './matcher';
import { showText } from './show';

/** Scores queries from 0 to 1. Only one that meets the condition gets 1. */
function scorer(condition: Condition): (query: RecordedQuery) => number {
  const scores = new Map<string, number>();
  return (query) => {
    if (condition.holds(query)) return 1;
    if (!scores.has(query.sql)) scores.set(query.sql, likeness(condition.sought ?? '', query.sql));
    return scores.get(query.sql) ?? 0;
  };
}

const LEAST_SCORE = 0.3;

/** Names the query that comes closest to matching, and how it differs; `undefined` if none is close. */
export function nearestMiss(
  queries: readonly RecordedQuery[],
  matcher: ParsedMatcher,
): { index: number; text: string } | undefined {
  const scorers = matcher.conditions.map(scorer);
  let nearest: { index: number; query: RecordedQuery; score: number } | undefined;
  for (const [index, query] of queries.entries()) {
    const score = scorers.reduce((sum, scoreOf) => sum + scoreOf(query), 0);
    if (score < scorers.length && score > (nearest?.score ?? LEAST_SCORE)) nearest = { index, query, score };
  }
  if (!nearest) return undefined;
  const { index, query } = nearest;
  const differences = matcher.conditions.filter((condition) => !condition.holds(query));
  const lines = differences.map((condition) => `  ${condition.difference(query)}`);
  return { index, text: [`Nearest miss: #${index + 1}, ${showText(query.sql)}`, ...lines].join('\n') };
}
