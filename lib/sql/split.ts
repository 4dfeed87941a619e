import type { Token } from './tokenize';
import { headOf, keywordAt, keywordsAt } from './tokens';

const ROUTINE = /^create (?:or replace |temp |temporary )?(?:trigger|function|procedure) /;
// MySQL's compound statements nest without limit, so one takes the rest of the text.
const COMPOUND = /^(?:begin not atomic|if|case|loop|while|repeat|for|\S+ :)(?: |$)/;

/** Cuts at the semicolons that end statements, not at those in a routine's body. Empty statements are left out. */
export function splitStatements(tokens: readonly Token[]): Token[][] {
  const statements: Token[][] = [];
  let start = 0;
  while (start < tokens.length) {
    const end = endOfStatement(tokens, start);
    if (end > start) statements.push(tokens.slice(start, end));
    start = end + 1;
  }
  return statements;
}

function endOfStatement(tokens: readonly Token[], start: number): number {
  const head = headOf(tokens.slice(start, start + 5));
  if (keywordAt(tokens, start) !== ';' && COMPOUND.test(head)) return tokens.length;
  const routine = ROUTINE.test(head);
  let depth = 0;
  let inBody = false;
  for (let index = start; index < tokens.length; index++) {
    const keyword = keywordAt(tokens, index);
    if (keyword === '(') depth++;
    else if (keyword === ')') depth = Math.max(0, depth - 1);
    else if (depth > 0) continue;
    else if (routine && opensBody(tokens, index)) inBody = true;
    else if (keyword === 'end' && [';', 'atomic'].includes(keywordAt(tokens, index - 1))) inBody = false;
    else if (keyword === ';' && !inBody) return index;
  }
  return tokens.length;
}

const BODY_OPENERS = ['atomic', 'select', 'insert', 'update', 'delete', 'replace', 'with', 'values', 'declare', 'set'];

// `begin` alone may be a column's name.
function opensBody(tokens: readonly Token[], index: number): boolean {
  return keywordsAt(tokens, index, 'begin') && BODY_OPENERS.includes(keywordAt(tokens, index + 1));
}
