import { evaluate } from '../checks/evaluate';
import { conjunctsOf, type Expression, isColumn, type Known, partsOf } from '../checks/expression';
import { comparisonOf } from '../checks/narrow';
import type { Ranges } from '../checks/ranges';
import { randomAt } from './random';
import { evenSpace, listSpace, type Space } from './space';

const DIGITS = 8;

/** What a text must start and end with. */
type Affixes = readonly [before: string, after: string];

/** In halves, because `toString` with a radix is many times slower beyond 31 bits. */
function digitsOf(number: number, radix: number, count: number): string {
  if (count <= 1) return count === 0 ? '' : number.toString(radix);
  const lowCount = count >> 1;
  const [high, low] = [Math.floor(number / radix ** lowCount), number % radix ** lowCount];
  return high.toString(radix).padStart(count - lowCount, '0') + low.toString(radix).padStart(lowCount, '0');
}

function nearestIn(lengths: Ranges, wanted: number): number | undefined {
  const nearest = lengths.map(([low, high]) => Math.min(Math.max(wanted, low), high));
  return nearest.find((length) => length >= wanted) ?? nearest.at(-1);
}

/** The affixes that a LIKE pattern or a bound asks for. */
function demandedAffixes(column: string, condition: Expression, known: Known): Affixes | undefined {
  const parts = [...conjunctsOf(condition), ...partsOf(condition)];
  for (const part of conjunctsOf(condition)) {
    const isLike = part.kind === 'call' && part.name === 'like' && isColumn(part.args[0], column);
    const pattern = isLike ? evaluate(part.args[1] as Expression, known) : undefined;
    if (typeof pattern !== 'string' || !pattern.includes('%')) continue;
    const [before = '', ...after] = pattern.split('%');
    return [before, after.join('')];
  }
  for (const [side, prefixOf] of [
    ['>', (low: string) => low],
    ['<', () => '0'],
  ] as const) {
    for (const part of parts) {
      const comparison = comparisonOf(part, (operand) => isColumn(operand, column));
      if (!comparison?.operator.startsWith(side) || comparison.operator === '<>') continue;
      const bound = evaluate(comparison.other, known);
      if (typeof bound === 'string') return [prefixOf(bound), ''];
    }
  }
  return undefined;
}

/** Texts such as `title-k3f9a01b`. They use one case and no spaces, so that they differ under every collation. */
export function textSpace(column: string, lengths: Ranges, condition: Expression, known: Known): Space {
  const label = `${column.toLowerCase().replace(/[^a-z\d]+/g, '-')}-`;
  const demanded = demandedAffixes(column, condition, known);
  let [before, after] = demanded ?? ['', /e_?mail(?:_?address)?$/i.test(column) ? '@example.com' : ''];
  const length = nearestIn(lengths, before.length + label.length + DIGITS + after.length);
  if (length === undefined) return listSpace([]);
  if (!demanded && length < DIGITS + after.length) [before, after] = ['', ''];
  const room = length - before.length - after.length;
  if (room < 0) return listSpace([]);
  const digits = Math.min(room, DIGITS);
  const head = before + label.slice(0, room - digits).padEnd(room - digits, 'x');
  const isUpper = partsOf(condition).some((part) => part.kind === 'call' && part.name === 'upper');
  return evenSpace(36 ** digits, (index) => {
    const text = head + digitsOf(index, 36, digits) + after;
    return isUpper ? text.toUpperCase() : text;
  });
}

export function binarySpace(lengths: Ranges, declared: number): Space {
  // A type of fixed length pads a shorter value, which would then not be found again.
  const length = nearestIn(lengths, declared <= 255 ? declared : 16);
  if (length === undefined) return listSpace([]);
  const bytes = Math.min(length, 6);
  return evenSpace(256 ** bytes, (index) => {
    const buffer = Buffer.alloc(length, 0x2e);
    if (bytes > 0) buffer.writeUIntBE(index, 0, bytes);
    return buffer;
  });
}

export function uuidSpace(): Space {
  const hex = (number: number): string => digitsOf(number, 16, 12);
  return evenSpace(2 ** 48, (index) => {
    // The index leads, so that a run of uuids is in order.
    const [a, b] = [hex(index), hex(randomAt(index, 0))];
    return `${a.slice(0, 8)}-${a.slice(8)}-4${b.slice(0, 3)}-8${b.slice(3, 6)}-${b.slice(6)}${a.slice(6)}`;
  });
}
