import { endOfGroup } from '../engines/common/table-sql';
import type { Token } from '../../sql/tokenize';
import { keywordAt } from '../../sql/tokens';

const OPERATOR = /^(?:[<>=!|~@&#^:]+|->>?|~~?\*)$/;
const REST_OF_TYPE = ['varying', 'precision', 'with', 'without', 'time', 'zone', '[', ']'];

function joinOperators(tokens: readonly Token[]): Token[] {
  const joined: Token[] = [];
  for (const token of tokens) {
    const last = joined.at(-1);
    const touches = last?.kind === 'symbol' && token.kind === 'symbol' && last.end === token.start;
    if (touches && OPERATOR.test(last.value + token.value)) {
      joined[joined.length - 1] = { ...last, value: last.value + token.value, end: token.end };
    } else {
      joined.push(token);
    }
  }
  return joined;
}

function endOfType(tokens: readonly Token[], start: number): number {
  let end = start + 1;
  for (;;) {
    const keyword = keywordAt(tokens, end);
    if (keyword === '.') end += 2;
    else if (keyword === '(') end = endOfGroup(tokens, end);
    // A bracket that closes an array is not part of the type of its last element.
    else if (REST_OF_TYPE.includes(keyword) && (keyword !== ']' || keywordAt(tokens, end - 1) === '[')) end++;
    else return end;
  }
}

/** Undoes what engines add when they print an expression: casts, character sets, and `ARRAY[...]` for a list. */
export function plainTokens(printed: readonly Token[]): Token[] {
  const tokens = joinOperators(printed);
  const plain: Token[] = [];
  for (let index = 0; index < tokens.length; index++) {
    const token = tokens[index] as Token;
    const keyword = keywordAt(tokens, index);
    const isCharacterSet = keyword.startsWith('_') && tokens[index + 1]?.kind === 'string';
    if (keyword === '::') index = endOfType(tokens, index + 1) - 1;
    else if (keyword === '[' || keyword === ']') plain.push({ ...token, value: keyword === '[' ? '(' : ')' });
    else if (!isCharacterSet) plain.push(token);
  }
  return plain;
}
