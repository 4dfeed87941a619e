import { readSql, type Statement } from '../../sql/read-sql';
import { bareKeywordAt, hasKeywords, keywordAt, keywordsAt, wordSet } from '../../sql/tokens';
import { commonInfo, type StatementInfo } from '../common/statement-info';
import { type Assignment, assignmentsOf, outputsOf } from './assignments';
import { searchesFullText } from './full-text';

/** What the body of a routine or trigger holds, on any of its branches. */
export interface StoredCode {
  readonly writes: Statement[];
  readonly calls: string[];
  readonly assignments: Assignment[];
  readonly traits: Trait[];
  /** The tables of its full-text searches. */
  readonly searched: string[];
}

export type Trait = 'commits' | 'rollsBack' | 'catches' | 'continues';

const WRITES = wordSet('insert replace update delete create');
// After these, the words above belong to another clause.
const NOT_A_WRITE_AFTER = wordSet('for key on or');
const BEFORE_STATEMENT = wordSet('; begin then else do loop repeat');

/** `call p` needs no parentheses. */
export function routinesOf({ statement: { tokens }, routines }: StatementInfo): string[] {
  const called = tokens.filter((_, index) => bareKeywordAt(tokens, index - 1) === 'call').map(({ value }) => value);
  return [...routines, ...called];
}

export function readStoredCode(body: string): StoredCode {
  const code: StoredCode = { writes: [], calls: [], assignments: [], traits: [], searched: [] };
  for (const piece of readSql(body, 'mysql')) {
    const { tokens } = piece;
    code.calls.push(...routinesOf(commonInfo(piece)));
    code.assignments.push(...outputsOf(tokens));
    if (hasKeywords(tokens, 'sqlexception')) code.traits.push('catches');
    if (hasKeywords(tokens, 'continue', 'handler')) code.traits.push('continues');
    for (const [index, { start }] of tokens.entries()) {
      const [before, word, next] = [
        keywordAt(tokens, index - 1),
        bareKeywordAt(tokens, index),
        keywordAt(tokens, index + 1),
      ];
      const rest = (): Statement[] => readSql(body.slice(start, tokens.at(-1)?.end), 'mysql').slice(0, 1);
      if (word === 'select' && searchesFullText(piece)) code.searched.push(...rest().flatMap(({ tables }) => tables));
      if (word === 'commit' || keywordsAt(tokens, index, 'start', 'transaction')) code.traits.push('commits');
      if (word === 'rollback' && next !== 'to') code.traits.push('rollsBack');
      if (WRITES.has(word) && next !== '(' && !NOT_A_WRITE_AFTER.has(before)) code.writes.push(...rest());
      if (word === 'set' && (index === 0 || BEFORE_STATEMENT.has(before)))
        code.assignments.push(...rest().flatMap((statement) => assignmentsOf(statement.tokens)));
    }
  }
  // A declared variable, or a column of the trigger's row, is not the session's.
  const locals = ['new', ...[...body.matchAll(/\bdeclare\s+(\w+)/gi)].map(([, name = '']) => name.toLowerCase())];
  return {
    ...code,
    assignments: code.assignments.filter(
      ({ kind, name }) => kind === 'user' || (kind === 'session' && !locals.includes(name)),
    ),
  };
}
