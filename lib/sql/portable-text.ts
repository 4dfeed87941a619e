import { type Engine, SYNTAX } from './syntax';
import { type Token, tokenize } from './tokenize';

const PLAIN_NAME = /^[A-Za-z_]\w*$/;

function spell(token: Token, sql: string): string {
  if (token.kind === 'string') return sql.slice(token.start, token.end);
  if (token.kind === 'placeholder') return '?';
  if (token.kind !== 'name' || PLAIN_NAME.test(token.value)) return token.value;
  return `"${token.value.replaceAll('"', '""')}"`;
}

/**
 * A statement without its engine's quotes and placeholders, its comments or its final semicolon.
 * `respell` may give other text for any token.
 */
export function portableText(
  sql: string,
  engine: Engine,
  respell: (tokens: readonly Token[], index: number) => string | undefined,
): string {
  const tokens = tokenize(sql, SYNTAX[engine]);
  while (tokens.at(-1)?.kind === 'symbol' && tokens.at(-1)?.value === ';') tokens.pop();
  const pieces = tokens.map((token, index) => {
    const previous = tokens[index - 1];
    // In `from"users"`, only the quote kept the words apart.
    const touches =
      previous && [previous.kind, token.kind].includes('name') && ![previous.kind, token.kind].includes('symbol');
    const spaced = previous && (previous.end < token.start || touches);
    return (spaced ? ' ' : '') + (respell(tokens, index) ?? spell(token, sql));
  });
  return pieces.join('');
}
