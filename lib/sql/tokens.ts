import type { Token } from './tokenize';

/** The keyword or punctuation at an index; '' for a name, a literal or the end. */
export function keywordAt(tokens: readonly Token[], index: number): string {
  const token = tokens[index];
  return token?.kind === 'word' || token?.kind === 'symbol' ? token.value : '';
}

/** As {@link keywordAt}, but '' for a word that only spells a keyword, as in `t.from` and `@end`. */
export function bareKeywordAt(tokens: readonly Token[], index: number): string {
  const previous = keywordAt(tokens, index - 1);
  return tokens[index]?.kind === 'word' && (previous === '.' || previous === '@') ? '' : keywordAt(tokens, index);
}

export function wordSet(words: string): ReadonlySet<string> {
  return new Set(words.split(/\s+/));
}

/** The index of the first token from `index` on that is none of these keywords. */
export function skipKeywords(tokens: readonly Token[], index: number, keywords: ReadonlySet<string>): number {
  let next = index;
  while (keywords.has(keywordAt(tokens, next))) next++;
  return next;
}

/** Whether the tokens from `index` on are these keywords. */
export function keywordsAt(tokens: readonly Token[], index: number, ...keywords: string[]): boolean {
  return keywords.every((keyword, offset) => keywordAt(tokens, index + offset) === keyword);
}

export function hasKeywords(tokens: readonly Token[], ...keywords: string[]): boolean {
  return tokens.some((_, index) => keywordsAt(tokens, index, ...keywords));
}

/** The first keywords joined by spaces, for a pattern to test. A name or a literal stands as `_`. */
export function headOf(tokens: readonly Token[], length = 12): string {
  return tokens
    .slice(0, length)
    .map((_, index) => keywordAt(tokens, index) || '_')
    .join(' ');
}

export function isIdentifier(token: Token | undefined): token is Token {
  return token?.kind === 'word' || token?.kind === 'name';
}

/** Reads `a`, `a.b` or `a.b.c`, and says where it ends. */
export function readDottedName(tokens: readonly Token[], index: number): { parts: string[]; next: number } {
  const parts: string[] = [];
  let next = index;
  for (let token = tokens[next]; isIdentifier(token); token = tokens[++next]) {
    parts.push(token.value);
    if (keywordAt(tokens, ++next) !== '.') break;
  }
  return { parts, next };
}

/** The comma-separated arguments in the parentheses that open at `open`. */
export function argumentsAt(tokens: readonly Token[], open: number): Token[][] {
  const found: Token[][] = [[]];
  let depth = 0;
  for (let index = open + 1; index < tokens.length; index++) {
    const keyword = keywordAt(tokens, index);
    if (keyword === '(') depth++;
    if (keyword === ')' && depth-- === 0) break;
    if (keyword === ',' && depth === 0) found.push([]);
    else found.at(-1)?.push(tokens[index] as Token);
  }
  return found;
}
