import type { Comparison, Expression, Known } from './expression';

const MOMENT = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))?(Z|[+-]\d\d)?:?(\d\d)?$/;
const TIME_OF_DAY = /^(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?:[+-][\d:]+)?$/;
export const LENGTH_FUNCTIONS = ['length', 'char_length', 'character_length', 'octet_length'];

/** Milliseconds, for a date or a time written in SQL. Without a zone it counts as UTC. */
function momentOf(text: string): number | undefined {
  const [, date, time = '00:00', zone = 'Z', minutes = '00'] = MOMENT.exec(text) ?? [];
  if (date) return Date.parse(`${date}T${time}${zone === 'Z' ? zone : `${zone}:${minutes}`}`);
  const parts = TIME_OF_DAY.exec(text);
  return parts ? ((Number(parts[1]) * 60 + Number(parts[2])) * 60 + Number(parts[3] ?? 0)) * 1000 : undefined;
}

/** A value's place on the number line, if it has one. */
export function magnitudeOf(value: unknown): number | undefined {
  let magnitude = NaN;
  if (typeof value === 'string') magnitude = momentOf(value) ?? (value.trim() === '' ? NaN : Number(value));
  else if (typeof value !== 'object' || value instanceof Date) magnitude = Number(value);
  return Number.isNaN(magnitude) ? undefined : magnitude;
}

function order(left: unknown, right: unknown): number | undefined {
  if (typeof left === 'string' && typeof right === 'string') {
    const [first, second] = [momentOf(left), momentOf(right)];
    if (first !== undefined && second !== undefined) return first - second;
    return left === right ? 0 : left.localeCompare(right, 'en');
  }
  const [first, second] = [magnitudeOf(left), magnitudeOf(right)];
  return first === undefined || second === undefined ? undefined : first - second;
}

function holds(operator: Comparison, difference: number): boolean {
  if (difference === 0) return operator.includes('=');
  return operator.includes(difference < 0 ? '<' : '>');
}

function matchesLike(text: string, pattern: string): boolean {
  const source = pattern
    .replace(/[.*+?^${}()|[\]\\]/g, '\\$&')
    .replaceAll('_', '.')
    .replaceAll('%', '.*');
  return new RegExp(`^${source}$`, 'is').test(text);
}

function calculate(name: string, args: readonly unknown[]): number | undefined {
  const [a = NaN, b = NaN] = args.map((value) => (value instanceof Date ? NaN : Number(value)));
  // Whether a division of integers rounds depends on the engine.
  const quotient = Number.isInteger(a / b) ? a / b : NaN;
  const results: Record<string, number> = { '+': a + b, '-': a - b, '*': a * b, '/': quotient, '%': a % b, mod: a % b };
  const result = name === 'abs' ? Math.abs(a) : results[name];
  return Number.isFinite(result) ? Number(result?.toPrecision(15)) : undefined;
}

function apply(name: string, args: readonly unknown[]): unknown {
  const [first, second] = args;
  if (name === 'coalesce' || name === 'ifnull')
    return args.every((value) => value === null) ? null : args.find((value) => value !== null);
  if (args.includes(undefined)) return undefined;
  if (name === 'isnull') return first === null;
  if (name === 'is') return first !== null && order(first, second) === 0;
  if (name === 'num_nonnulls') return args.filter((value) => value !== null).length;
  if (args.includes(null)) return /^(?:\W|like$|lower$|upper$|abs$|mod$)|length$|trim$/.test(name) ? null : undefined;
  if (LENGTH_FUNCTIONS.includes(name)) {
    if (typeof first === 'number') return String(first).length;
    // Beyond ASCII, it depends on the engine whether characters or bytes are counted.
    const isAscii = typeof first === 'string' && Buffer.byteLength(first) === first.length;
    return isAscii || first instanceof Uint8Array ? first.length : undefined;
  }
  if (typeof first === 'string') {
    if (name === 'like' && typeof second === 'string' && !second.includes('\\')) return matchesLike(first, second);
    if (name === 'lower') return first.toLowerCase();
    if (name === 'upper') return first.toUpperCase();
    if (name.endsWith('trim') && args.length === 1) return first.trim();
  }
  return calculate(name, args);
}

/** SQL's three-valued logic, with `undefined` as a fourth value for what we cannot tell. */
export function evaluate(expression: Expression, known: Known): unknown {
  switch (expression.kind) {
    case 'value':
      return expression.value;
    case 'column':
      return known(expression.name);
    case 'and':
    case 'or': {
      const decisive = expression.kind === 'or';
      let result: boolean | null | undefined = !decisive;
      for (const term of expression.terms) {
        const truth = truthOf(term, known);
        if (truth === decisive) return decisive;
        if (truth !== !decisive && result !== undefined) result = truth;
      }
      return result;
    }
    case 'not': {
      const truth = truthOf(expression.term, known);
      return typeof truth === 'boolean' ? !truth : truth;
    }
    case 'compare': {
      const [left, right] = [evaluate(expression.left, known), evaluate(expression.right, known)];
      if (left === null || right === null) return null;
      const difference = order(left, right);
      return difference === undefined ? undefined : holds(expression.operator, difference);
    }
    case 'call':
      return apply(
        expression.name,
        expression.args.map((argument) => evaluate(argument, known)),
      );
    default:
      return undefined;
  }
}

export function truthOf(expression: Expression, known: Known): boolean | null | undefined {
  const value = evaluate(expression, known);
  if (value === null) return null;
  const magnitude = magnitudeOf(value);
  return magnitude === undefined ? undefined : magnitude !== 0;
}
