import { inspect, types } from 'node:util';
import { isAsymmetricMatcher, isSinonMatcher } from './value-matcher';

const LONGEST_SQL = 400;
const LONGEST_VALUE = 80;
const MOST_VALUES = 12;

/** Control characters in a value could rewrite the terminal's screen. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, (char) => {
    if (char === '\n') return '\\n';
    return `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/** Fits text on one line. The end is kept too, because that is where a statement has its conditions. */
export function showText(text: string, longest = LONGEST_SQL): string {
  const line = text.trim().replace(/\s+/g, (space) => (/^ +$/.test(space) ? space : ' '));
  if (line.length <= longest) return escapeControls(line);
  const tail = Math.floor(longest / 3);
  return escapeControls(`${line.slice(0, longest - tail)} ... ${line.slice(-tail)}`);
}

export function showValue(value: unknown): string {
  if (isSinonMatcher(value)) return `sinon.match ${showText(value.message, LONGEST_VALUE)}`;
  if (Array.isArray(value)) {
    const shown = value.slice(0, MOST_VALUES).map(showElement);
    if (value.length > MOST_VALUES) shown.push(`... ${value.length - MOST_VALUES} more`);
    return `[${shown.join(', ')}]`;
  }
  return showElement(value);
}

function showElement(value: unknown): string {
  if (isSinonMatcher(value)) return showText(value.message, LONGEST_VALUE);
  if (types.isUint8Array(value) && value.length > 16) return `<${value.length} bytes>`;
  if (typeof value === 'string') return inspect(value, { breakLength: Infinity, maxStringLength: LONGEST_VALUE });
  const { toAsymmetricMatcher } = (isAsymmetricMatcher(value) ? value : {}) as { toAsymmetricMatcher?: () => string };
  const text = toAsymmetricMatcher?.call(value) ?? inspect(value, { breakLength: Infinity, compact: true });
  return showText(text, LONGEST_VALUE);
}

/** `1 query`, `2 queries`. */
export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}
