import type { RecordedQuery } from '../../scope/recorded-query';
import { containsSql, equalsSql } from '../../sql/compare';
import { showText, showValue } from './show';
import { matchesValue } from './value-matcher';

/** One thing that a matcher asks of a query. */
export interface Condition {
  holds(query: RecordedQuery): boolean;
  /** How a query for which it does not hold differs. */
  difference(query: RecordedQuery): string;
  /** The text that it looks for, by which near misses are ranked. */
  readonly sought?: string;
}

export function hasVerb(verb: string): Condition {
  return {
    holds: (query) => query.verb === verb,
    difference: (query) => `its verb is '${query.verb}', not '${verb}'`,
  };
}

export function namesTable(table: string): Condition {
  const name = table.toLowerCase();
  const isTable = (named: string): boolean => `.${named.toLowerCase()}`.endsWith(`.${name}`);
  return {
    holds: (query) => query.tables.some(isTable),
    difference: (query) => `its tables are ${showValue(query.tables)}, without ${showValue(table)}`,
    sought: table,
  };
}

export function containsText(fragment: string): Condition {
  return {
    holds: (query) => containsSql(query.sql, query.engine, fragment),
    difference: (query) =>
      containsSql(query.sql.toLowerCase(), query.engine, fragment.toLowerCase())
        ? 'its SQL differs in letter case inside a literal'
        : `its SQL does not contain: ${showText(fragment)}`,
    sought: fragment,
  };
}

export function matchesPattern(pattern: RegExp): Condition {
  return {
    // Unlike `test`, `search` keeps no state in a global pattern.
    holds: (query) => query.sql.search(pattern) >= 0,
    difference: () => `its SQL, with the engine's own quotes and placeholders, does not match ${String(pattern)}`,
    sought: pattern.source.replace(/\\./g, ' '),
  };
}

export function hasText(sql: string): Condition {
  return {
    holds: (query) => equalsSql(query.sql, query.engine, sql),
    difference: () => "its SQL is not the builder's",
    sought: sql,
  };
}

/** Holds when all the conditions of some alternative do. */
export function anyOf(alternatives: readonly (readonly Condition[])[]): Condition {
  return {
    holds: (query) => alternatives.some((conditions) => conditions.every((condition) => condition.holds(query))),
    difference: () => "it is none of the builder's statements",
    sought: alternatives.flatMap((conditions) => conditions.map(({ sought }) => sought)).join(' '),
  };
}

export function hasBindings(expected: unknown): Condition {
  return {
    holds: (query) => matchesValue(expected, query.bindings),
    difference({ bindings }) {
      if (!Array.isArray(expected) || expected.length !== bindings.length) {
        return `its bindings are ${showValue(bindings)}, not ${showValue(expected)}`;
      }
      const index = bindings.findIndex((binding, at) => !matchesValue(expected[at], binding));
      return `its bindings[${index}] is ${showValue(bindings[index])}, not ${showValue(expected[index])}`;
    },
  };
}
