import type { Token } from '../../../sql/tokenize';
import { bareKeywordAt, keywordAt, wordSet } from '../../../sql/tokens';

/** The tokens from index `from` up to index `to`. */
export interface Span {
  readonly from: number;
  readonly to: number;
}

const OPENERS = wordSet('( [');
const CLOSERS = wordSet(') ]');

/** The index after a token, or after the whole of the parentheses that it opens. */
export function after(tokens: readonly Token[], index: number): number {
  let depth = 0;
  let next = index;
  do {
    const keyword = keywordAt(tokens, next);
    if (OPENERS.has(keyword)) depth++;
    if (CLOSERS.has(keyword)) depth--;
    next++;
  } while (depth > 0 && next < tokens.length);
  return next;
}

export function inside(tokens: readonly Token[], open: number): Span {
  return { from: open + 1, to: after(tokens, open) - 1 };
}

/** The first index outside parentheses whose keyword passes the test, or else the end of the span. */
export function findOutermost(
  tokens: readonly Token[],
  { from, to }: Span,
  test: (keyword: string, index: number) => boolean,
): number {
  for (let index = from; index < to; index = after(tokens, index)) {
    const keyword = bareKeywordAt(tokens, index);
    const isLabel = keywordAt(tokens, index - 1) === 'as' && tokens[index]?.kind === 'word';
    if (test(isLabel ? '' : keyword, index)) return index;
  }
  return to;
}

/** Cuts a span at the separators that are outside parentheses. */
export function split(tokens: readonly Token[], { from, to }: Span, separators: ReadonlySet<string>): Span[] {
  const parts: Span[] = [];
  for (let start = from; start < to;) {
    const end = findOutermost(tokens, { from: start, to }, (keyword) => separators.has(keyword));
    parts.push({ from: start, to: end });
    start = end + 1;
  }
  return parts;
}

const COMMA = wordSet(',');

export function itemsOf(tokens: readonly Token[], span: Span): Span[] {
  return split(tokens, span, COMMA);
}
