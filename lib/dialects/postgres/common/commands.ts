import { SYNTAX } from '../../../sql/syntax';
import { type Token, tokenize } from '../../../sql/tokenize';
import { hasKeywords, keywordAt, wordSet } from '../../../sql/tokens';

const BEFORE_STATEMENT = wordSet('; begin then else loop');

/** The commands of a routine's body, in SQL or PL/pgSQL. One that runs SQL from strings includes those strings. */
export function commandsOf(source: string, depth = 0): Token[][] {
  const tokens = tokenize(source, SYNTAX.postgres);
  const commands: Token[][] = [[]];
  let cases = 0;
  tokens.forEach((token, index) => {
    const keyword = keywordAt(tokens, index);
    const command = commands.at(-1) as Token[];
    command.push(token);
    // A CASE within a command is an expression, and its THEN starts nothing.
    if (keyword === 'case' && command.length > 1 && keywordAt(tokens, index - 1) !== 'end') cases++;
    else if (keyword === 'end' && cases > 0) cases--;
    else if (BEFORE_STATEMENT.has(keyword) && cases === 0) commands.push([]);
  });
  if (depth > 1 || !hasKeywords(tokens, 'execute')) return commands;
  return commands.concat(tokens.flatMap(({ kind, value }) => (kind === 'string' ? commandsOf(value, depth + 1) : [])));
}
