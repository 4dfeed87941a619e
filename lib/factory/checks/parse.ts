// Splits at the loosest operator first. A part that fits no form is unknown, and the rest is still understood.
import { endOfGroup, placesOf } from '../engines/common/table-sql';
import type { Token } from '../../sql/tokenize';
import { argumentsAt, isIdentifier, keywordAt } from '../../sql/tokens';
import { type Comparison, type Expression, negate, UNKNOWN } from './expression';
import { plainTokens } from './plain-tokens';

type Tokens = readonly Token[];
/** What a name stands for, if it is a column's. */
export type Resolve = (name: string) => Expression | undefined;

const COMPARISONS = ['=', '==', '<>', '!=', '<', '<=', '>', '>='];
const PREDICATES = [...COMPARISONS, 'is', 'in', 'between', 'like', '~~', '!~~'];
const CONSTANTS = new Map<string, unknown>([
  ['null', null],
  ['true', true],
  ['false', false],
]);
const CLOCK = /^(?:now|curdate|current_date|current_timestamp|localtimestamp)$/;

const call = (name: string, ...args: Expression[]): Expression => ({ kind: 'call', name, args });
const compare = (operator: string, left: Expression, right: Expression): Expression => ({
  kind: 'compare',
  operator: (operator === '==' ? '=' : operator === '!=' ? '<>' : operator) as Comparison,
  left,
  right,
});
const placesOfAny = (tokens: Tokens, keywords: readonly string[]): number[] =>
  keywords.flatMap((keyword) => placesOf(tokens, keyword)).sort((a, b) => a - b);
const isGroup = (tokens: Tokens, at: number): boolean =>
  keywordAt(tokens, at) === '(' && endOfGroup(tokens, at) === tokens.length;

export function parseExpression(tokens: Tokens, resolve: Resolve): Expression {
  return parse(plainTokens(tokens), resolve);
}

function parse(tokens: Tokens, resolve: Resolve): Expression {
  if (placesOfAny(tokens, ['case', 'xor', ',']).length > 0) return UNKNOWN;
  for (const kind of ['or', 'and'] as const) {
    const places = placesOfAny(tokens, [kind, 'between']);
    const cuts = places.filter(
      (place, index) =>
        keywordAt(tokens, place) === kind &&
        (kind === 'or' || keywordAt(tokens, places[index - 1] ?? -1) !== 'between'),
    );
    if (cuts.length === 0) continue;
    return { kind, terms: [-1, ...cuts].map((cut, index) => parse(tokens.slice(cut + 1, cuts[index]), resolve)) };
  }
  if (keywordAt(tokens, 0) === 'not') return negate(parse(tokens.slice(1), resolve));
  const [place, ...others] = placesOfAny(tokens, PREDICATES);
  if (place === undefined) return parseArithmetic(tokens, resolve);
  if (others.length > 0) return UNKNOWN;
  const negated = keywordAt(tokens, place - 1) === 'not';
  const left = parse(tokens.slice(0, negated ? place - 1 : place), resolve);
  const predicate = parsePredicate(left, keywordAt(tokens, place), tokens.slice(place + 1), resolve);
  return negated ? negate(predicate) : predicate;
}

function parsePredicate(left: Expression, operator: string, rest: Tokens, resolve: Resolve): Expression {
  const againstEach = (kind: 'and' | 'or', comparison: string, items: Tokens[]): Expression => ({
    kind,
    terms: items.map((item) => compare(comparison, left, parse(item, resolve))),
  });
  switch (operator) {
    case 'is': {
      const test = rest.map((_, index) => keywordAt(rest, index)).join(' ');
      if (/^(?:not )?(?:true|false)$/.test(test)) {
        const term = call('is', left, { kind: 'value', value: test.endsWith('true') });
        return test.startsWith('not') ? negate(term) : term;
      }
      return test === 'null' ? call('isnull', left) : test === 'not null' ? negate(call('isnull', left)) : UNKNOWN;
    }
    case 'in':
      return isGroup(rest, 0) ? againstEach('or', '=', argumentsAt(rest, 0)) : UNKNOWN;
    case 'between': {
      const [and = 0] = placesOf(rest, 'and');
      const [low, high] = [parse(rest.slice(0, and), resolve), parse(rest.slice(and + 1), resolve)];
      return { kind: 'and', terms: [compare('>=', left, low), compare('<=', left, high)] };
    }
    case 'like':
    case '~~':
      return call('like', left, parse(rest, resolve));
    case '!~~':
      return negate(call('like', left, parse(rest, resolve)));
  }
  const quantifier = keywordAt(rest, 0);
  if (quantifier !== 'any' && quantifier !== 'all') return compare(operator, left, parse(rest, resolve));
  let list = rest.slice(1);
  while (isGroup(list, 0)) list = list.slice(1, -1);
  if (keywordAt(list, 0) !== 'array' || !isGroup(list, 1)) return UNKNOWN;
  return againstEach(quantifier === 'any' ? 'or' : 'and', operator, argumentsAt(list, 1));
}

function parseArithmetic(tokens: Tokens, resolve: Resolve): Expression {
  const followsOperand = (place: number): boolean =>
    place > 0 && (tokens[place - 1]?.kind !== 'symbol' || keywordAt(tokens, place - 1) === ')');
  for (const operators of [
    ['+', '-'],
    ['*', '/', '%', 'mod'],
  ]) {
    const place = placesOfAny(tokens, operators).findLast(followsOperand);
    if (place === undefined) continue;
    const [left, right] = [tokens.slice(0, place), tokens.slice(place + 1)];
    return call(keywordAt(tokens, place), parse(left, resolve), parse(right, resolve));
  }
  if (keywordAt(tokens, 0) !== '-') return parseOperand(tokens, resolve);
  const operand = parse(tokens.slice(1), resolve);
  if (operand.kind !== 'value') return call('-', { kind: 'value', value: 0 }, operand);
  return { kind: 'value', value: numberOf(`-${operand.value as string}`) };
}

function parseOperand(tokens: Tokens, resolve: Resolve): Expression {
  const [first] = tokens;
  const keyword = keywordAt(tokens, 0);
  if (isGroup(tokens, 0)) return parse(tokens.slice(1, -1), resolve);
  if (!first || (tokens.length > 1 && !isGroup(tokens, 1))) return UNKNOWN;
  if (tokens.length > 1) {
    if (CLOCK.test(keyword)) return { kind: 'now' };
    return call(keyword, ...argumentsAt(tokens, 1).map((argument) => parse(argument, resolve)));
  }
  if (first.kind === 'string') return { kind: 'value', value: first.value };
  if (first.kind === 'number') return { kind: 'value', value: numberOf(first.value) };
  if (CONSTANTS.has(keyword)) return { kind: 'value', value: CONSTANTS.get(keyword) };
  return (isIdentifier(first) ? resolve(first.value) : undefined) ?? (CLOCK.test(keyword) ? { kind: 'now' } : UNKNOWN);
}

/** A number too large for a double keeps its digits. */
function numberOf(text: string): number | string | undefined {
  const number = Number(text);
  if (Number.isNaN(number)) return undefined;
  return Math.abs(number) > Number.MAX_SAFE_INTEGER ? text : number;
}
