import type { RecordedQuery } from '../../scope/recorded-query';
import type { Condition } from './conditions';
import type { ParsedMatcher } from './matcher';
import { showText } from './show';

/** The pairs of neighbouring letters in each word, which a typing error mostly leaves alone. */
function letterPairs(text: string): Set<string> {
  const pairs = new Set<string>();
  for (const word of text.toLowerCase().match(/[\p{L}\p{N}_]+/gu) ?? []) {
    for (let at = 0; at <= word.length; at++) pairs.add(` ${word} `.slice(at, at + 2));
  }
  return pairs;
}

/** Scores queries from 0 to 1. Only one that meets the condition gets 1. */
function scorer(condition: Condition): (query: RecordedQuery) => number {
  const sought = [...letterPairs(condition.sought ?? '')];
  const scores = new Map<string, number>();
  const likeness = (sql: string): number => {
    const pairs = letterPairs(sql);
    const shared = sought.filter((pair) => pairs.has(pair)).length;
    // Among texts that hold as much of what is sought, the one with the least else is nearest.
    return shared === 0 ? 0 : (0.8 * shared) / sought.length + (0.1 * shared) / pairs.size;
  };
  return (query) => {
    if (condition.holds(query)) return 1;
    if (!scores.has(query.sql)) scores.set(query.sql, likeness(query.sql));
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
