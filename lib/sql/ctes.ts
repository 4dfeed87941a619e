import type { Token } from './tokenize';
import { bareKeywordAt, isIdentifier, keywordAt, skipKeywords, wordSet } from './tokens';

/** What a statement's common table expressions mean for the tokens around them. */
export interface Ctes {
  /** Indexes of the names that, as a table, would mean a common table expression. */
  readonly references: ReadonlySet<number>;
  /** Indexes at which a body, or the statement after a `with` clause, begins. */
  readonly statementStarts: ReadonlySet<number>;
}

interface Definition {
  name: string;
  /** The parentheses around its body. */
  open: number;
  close: number;
}

const BEFORE_BODY = wordSet('not materialized');

export function ctesOf(tokens: readonly Token[], implicitRecursion: boolean): Ctes {
  const references = new Set<number>();
  const statementStarts = new Set<number>();
  const visibleUntil = new Map<string, number>();
  const appearing = new Map<number, { name: string; until: number }>();
  const reveal = ({ name, until }: { name: string; until: number }): void => {
    visibleUntil.set(name, Math.max(until, visibleUntil.get(name) ?? 0));
  };
  const opened: number[] = [];
  let closes: ReadonlyMap<number, number> | undefined;

  tokens.forEach((token, index) => {
    const keyword = bareKeywordAt(tokens, index);
    const due = appearing.get(index);
    if (due) reveal(due);
    if (keyword === '(') opened.push(index);
    else if (keyword === ')') opened.pop();
    else if (keyword === 'with') {
      closes ??= closingParentheses(tokens);
      const until = closes.get(opened.at(-1) ?? -1) ?? tokens.length;
      const recursive = keywordAt(tokens, index + 1) === 'recursive';
      const { definitions, next } = readDefinitions(tokens, index + (recursive ? 2 : 1), closes);
      if (definitions.length > 0) statementStarts.add(next);
      for (const { name, open, close } of definitions) {
        statementStarts.add(open + 1);
        // In `with users as (select * from users)`, the inner name is the table's.
        if (recursive || implicitRecursion) reveal({ name, until });
        else appearing.set(close, { name, until });
      }
    } else if (isIdentifier(token) && index < (visibleUntil.get(token.value.toLowerCase()) ?? 0)) {
      references.add(index);
    }
  });
  return { references, statementStarts };
}

function closingParentheses(tokens: readonly Token[]): Map<number, number> {
  const closes = new Map<number, number>();
  const opened: number[] = [];
  for (let index = 0; index < tokens.length; index++) {
    const keyword = keywordAt(tokens, index);
    if (keyword === '(') opened.push(index);
    else if (keyword === ')' && opened.length > 0) closes.set(opened.pop() as number, index);
  }
  return closes;
}

/** Reads `name [(columns)] as [not] [materialized] (body), ...`. */
function readDefinitions(
  tokens: readonly Token[],
  start: number,
  closes: ReadonlyMap<number, number>,
): { definitions: Definition[]; next: number } {
  const definitions: Definition[] = [];
  let next = start;
  for (let name = tokens[next]; isIdentifier(name) && keywordAt(tokens, next) !== 'with'; name = tokens[++next]) {
    const as = (closes.get(next + 1) ?? next) + 1;
    if (keywordAt(tokens, as) !== 'as') break;
    const open = skipKeywords(tokens, as + 1, BEFORE_BODY);
    const close = closes.get(open);
    if (close === undefined) break;
    definitions.push({ name: name.value.toLowerCase(), open, close });
    next = skipSearchAndCycle(tokens, close + 1);
    if (keywordAt(tokens, next) !== ',') break;
  }
  return { definitions, next };
}

/** Skips `search ... set column` and `cycle ... using column`, or MariaDB's `cycle ... restrict`. */
function skipSearchAndCycle(tokens: readonly Token[], start: number): number {
  let next = start;
  for (const [first, last] of [
    ['search', 'set'],
    ['cycle', 'using'],
  ]) {
    if (keywordAt(tokens, next) !== first) continue;
    while (next < tokens.length && ![last, 'restrict', 'with'].includes(keywordAt(tokens, next))) next++;
    next += keywordAt(tokens, next) === last ? 2 : 1;
  }
  return next;
}
