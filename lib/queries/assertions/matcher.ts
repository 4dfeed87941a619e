import { types } from 'node:util';
import type { Knex } from 'knex';
import { invalidArgument, kindOf } from '../../support/arguments';
import { isKnex } from '../../intercept/knex-internals';
import type { RecordedQuery } from '../../scope/recorded-query';
import { type Verb, VERBS } from '../../sql/verb';
import {
  type Condition,
  anyOf,
  containsText,
  hasBindings,
  hasText,
  hasVerb,
  matchesPattern,
  namesTable,
} from './conditions';
import { showText, showValue } from './show';
import { isAsymmetricMatcher, isRecord, isSinonMatcher, type ValueMatcher } from './value-matcher';

/**
 * Picks out the queries that agree with every key given.
 *
 * @example
 * const debit: QueryPattern = { verb: 'update', table: 'users', bindings: [90, 1] };
 */
export interface QueryPattern {
  verb?: Verb;
  /** Any table that the statement names. Without a schema, it matches in every schema. */
  table?: string;
  sql?: string | RegExp;
  /** All the bindings, in order. A sinon, Jest or Vitest matcher may stand for one of them, or for the list. */
  bindings?: readonly unknown[] | ValueMatcher;
}

/**
 * Picks out queries. A string is a substring of the SQL, whatever its letter case, spacing, identifier quotes and
 * placeholder style. A regular expression tests the SQL as it was sent. A builder matches its own SQL and bindings.
 *
 * @example
 * const matchers: Matcher[] = [
 *   'from users where id = ?',
 *   /for update$/,
 *   { verb: 'insert', table: 'posts' },
 *   db('users').where({ id: 1 }),
 *   (query) => query.rowCount === 0,
 * ];
 */
export type Matcher =
  | string
  | RegExp
  | QueryPattern
  | Pick<Knex.QueryBuilder | Knex.Raw | Knex.SchemaBuilder, 'toSQL'>
  | ((query: RecordedQuery) => boolean);

/** A checked matcher, with what a failure needs to explain it. */
export interface ParsedMatcher {
  readonly description: string;
  readonly conditions: readonly Condition[];
  readonly matches: (query: RecordedQuery) => boolean;
}

type MatcherParts = Omit<ParsedMatcher, 'matches'>;
type Refuse = (problem: string) => never;

const KEYS = 'verb, table, sql, bindings';

/** Checks a matcher at once. `caller` is the public function that an error names. */
export function parseMatcher(caller: string, matcher: unknown): ParsedMatcher {
  const parts = partsOf(matcher, (problem) => {
    throw invalidArgument(caller, problem);
  });
  return { ...parts, matches: (query) => parts.conditions.every((condition) => condition.holds(query)) };
}

function partsOf(matcher: unknown, refuse: Refuse): MatcherParts {
  if (typeof matcher === 'string' || types.isRegExp(matcher)) {
    return { description: showSought(matcher), conditions: [sqlCondition(matcher, refuse)] };
  }
  if (isKnex(matcher)) refuse("the matcher is a knex instance. Pass a builder, such as db('users').where({ id: 1 }).");
  if (typeof matcher === 'function') return predicateParts(matcher as (query: RecordedQuery) => unknown, refuse);
  if (isBuilder(matcher)) return builderParts(matcher, refuse);
  if (isRecord(matcher)) return patternParts(matcher, refuse);
  return refuse(
    `a matcher is a string, a RegExp, { ${KEYS} }, a knex builder or a function; got ${
      types.isPromise(matcher) ? 'a promise' : kindOf(matcher)
    }.`,
  );
}

function showSought(value: unknown): string {
  return typeof value === 'string' ? `"${showText(value)}"` : showValue(value);
}

function sqlCondition(sql: unknown, refuse: Refuse): Condition {
  if (types.isRegExp(sql)) return matchesPattern(sql);
  if (typeof sql !== 'string') refuse(`the matcher's "sql" must be a string or a RegExp, got ${kindOf(sql)}.`);
  if (sql.trim() === '') refuse('the matcher is an empty string. To match every query, pass () => true.');
  return containsText(sql);
}

function predicateParts(predicate: (query: RecordedQuery) => unknown, refuse: Refuse): MatcherParts {
  const refuseAsync = (): never => refuse('a matcher function must answer at once, but this one returns a promise.');
  if (types.isAsyncFunction(predicate)) refuseAsync();
  const holds = (query: RecordedQuery): boolean => {
    const answer = predicate(query);
    if (typeof (answer as Partial<PromiseLike<unknown>> | undefined)?.then === 'function') refuseAsync();
    return Boolean(answer);
  };
  return {
    description: showText(Function.prototype.toString.call(predicate), 120),
    conditions: [{ holds, difference: () => 'the function does not accept it' }],
  };
}

interface CompiledSql {
  sql: string;
  bindings?: readonly unknown[];
  statementsProducer?: unknown;
  toNative?(): CompiledSql;
}

interface Builder {
  toSQL(): CompiledSql | CompiledSql[];
}

function isBuilder(value: unknown): value is Builder {
  return typeof (value as Partial<Builder> | null | undefined)?.toSQL === 'function';
}

function builderParts(builder: Builder, refuse: Refuse): MatcherParts {
  const compiled = builder.toSQL();
  if (!Array.isArray(compiled)) return statementParts(compiled);
  // A schema builder. SQLite rebuilds a table from what it reads at run time.
  if (compiled.length === 0 || compiled.some((statement) => statement.statementsProducer)) {
    refuse("this schema builder's statements are not known until it runs. Match { verb: 'schema', table } instead.");
  }
  const statements = compiled.map(statementParts);
  return {
    description: showText(statements.map(({ description }) => description).join('; ')),
    conditions: [anyOf(statements.map(({ conditions }) => conditions))],
  };
}

function statementParts(compiled: CompiledSql): MatcherParts {
  const { sql, bindings = [] } = compiled.toNative?.() ?? compiled;
  return {
    description: showSought(sql) + (bindings.length > 0 ? ` with bindings ${showValue(bindings)}` : ''),
    conditions: [hasText(sql), hasBindings(bindings)],
  };
}

function patternParts(pattern: Record<string, unknown>, refuse: Refuse): MatcherParts {
  const entries = Object.entries(pattern);
  if (entries.length === 0) refuse(`the matcher has none of the keys ${KEYS}. To match every query, pass () => true.`);
  const conditions = entries.map(([key, value]) => patternCondition(key, value, refuse));
  const shown = entries.map(([key, value]) => `${key}: ${key === 'sql' ? showSought(value) : showValue(value)}`);
  return { description: `{ ${shown.join(', ')} }`, conditions };
}

function patternCondition(key: string, value: unknown, refuse: Refuse): Condition {
  const wrong = (expected: string, got = kindOf(value)): never =>
    refuse(`the matcher's "${key}" must be ${expected}, got ${got}.`);
  switch (key) {
    case 'verb':
      if (VERBS.includes(value as Verb)) return hasVerb(value as Verb);
      return wrong(`one of ${VERBS.join(', ')}`, typeof value === 'string' ? showValue(value) : undefined);
    case 'table':
      return typeof value === 'string' && value !== '' ? namesTable(value) : wrong("a table's name");
    case 'sql':
      return sqlCondition(value, refuse);
    case 'bindings':
      if (Array.isArray(value) || isSinonMatcher(value) || isAsymmetricMatcher(value)) return hasBindings(value);
      return wrong('an array, or a sinon, Jest or Vitest matcher');
    default:
      return refuse(`the matcher has an unknown key "${key}". The keys are: ${KEYS}.`);
  }
}
