import { checkOptions, type OptionRule } from '../../support/arguments';
import type { RecordedQuery } from '../../scope/recorded-query';
import { shapeOf } from '../../sql/shape';
import { isCatalogLookup } from './catalog-lookup';
import { checkQueries } from './check-queries';
import { listQueries, showLocation } from './listing';
import { type Matcher, parseMatcher } from './matcher';
import { showText } from './show';
import { enforce, paragraphs, type Verdict } from './verdict';

/**
 * The options of {@link assertNoNPlusOne}.
 *
 * @example
 * const options: NPlusOneOptions = { threshold: 5, allow: [{ table: 'settings' }] };
 */
export interface NPlusOneOptions {
  /** How many selects of one shape from one line count as an N+1. The default is 2. */
  threshold?: number;
  /** Selects that may repeat. */
  allow?: readonly Matcher[];
}

interface Repeat {
  readonly first: RecordedQuery;
  readonly indexes: number[];
}

const DEFAULT_THRESHOLD = 2;
const MOST_REPORTED = 10;
const RULES: Record<keyof NPlusOneOptions, OptionRule> = {
  threshold: {
    expected: 'a whole number, 2 or more',
    accepts: (value) => Number.isInteger(value) && Number(value) > 1,
  },
  allow: { expected: 'an array of matchers', accepts: Array.isArray },
};

/**
 * Asserts that no line of the application repeated a select with only its values changed.
 * Selects that read only the database's catalog, as an ORM's look-ups of columns do, are left out.
 *
 * @example
 * const { queries } = await recordQueries(() => db('posts').whereIn('user_id', [1, 2, 3]));
 * assertNoNPlusOne(queries);
 */
export function assertNoNPlusOne(queries: readonly RecordedQuery[], options?: NPlusOneOptions): void {
  enforce(judgeNPlusOne('assertNoNPlusOne', queries, options), false, assertNoNPlusOne);
}

/** Passes when there is an N+1. */
export function judgeNPlusOne(caller: string, queries: unknown, options?: unknown): Verdict {
  checkQueries(caller, queries);
  checkOptions(caller, options, RULES);
  const { threshold = DEFAULT_THRESHOLD, allow = [] } = (options ?? {}) as NPlusOneOptions;
  const allowed = allow.map((matcher) => parseMatcher(caller, matcher).matches);
  const repeats = groupSelects(queries, allowed).filter(({ indexes }) => indexes.length >= threshold);

  const message = (): string => {
    if (repeats.length === 0) {
      const problem = `Expected an N+1, but no line ran one shape of select ${threshold} times or more.`;
      return paragraphs(problem, listQueries(queries));
    }
    const repeated = repeats.flatMap(({ indexes }) => indexes);
    const lines = repeats
      .slice(0, MOST_REPORTED)
      .map(({ first, indexes }) => `  ${indexes.length} times ${showLocation(first)}\n    ${showText(first.sql)}`);
    return paragraphs(
      [`Expected no N+1, but found ${repeats.length}:`, ...lines].join('\n'),
      listQueries(queries, repeated),
      'Fetch these rows at once, with whereIn() or a join. If the repeat is meant, pass { allow: [matcher] } or { threshold }.',
    );
  };
  return { pass: repeats.length > 0, message };
}

/** The selects by line and shape, the most repeated first. */
function groupSelects(queries: readonly RecordedQuery[], allowed: ((query: RecordedQuery) => boolean)[]): Repeat[] {
  const groups = new Map<string, Repeat>();
  queries.forEach((query, index) => {
    if (query.verb !== 'select' || isCatalogLookup(query) || allowed.some((allows) => allows(query))) return;
    const key = `${query.location}\n${shapeOf(query.sql, query.engine)}`;
    const group = groups.get(key);
    if (group) group.indexes.push(index);
    else groups.set(key, { first: query, indexes: [index] });
  });
  return [...groups.values()].sort((a, b) => b.indexes.length - a.indexes.length);
}
