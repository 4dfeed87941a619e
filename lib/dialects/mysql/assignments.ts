import type { Token } from '../../sql/tokenize';
import { argumentsAt, keywordAt, keywordsAt } from '../../sql/tokens';

export interface Assignment {
  kind: 'session' | 'global' | 'user';
  name: string;
  value: Token[];
}

const GLOBAL = new Set(['global', 'persist', 'persist_only']);
const SESSION = new Set(['session', 'local']);
const CHARSET_VARIABLES = ['character_set_client', 'character_set_results', 'collation_connection'];

/** The user variables that a statement may assign in passing: `@a := 1`, `into @a, @b` and `call p(@a)`. */
export function outputsOf(tokens: readonly Token[]): Assignment[] {
  let isOutput = keywordAt(tokens, 0) === 'call';
  return tokens.flatMap(({ value }, index): Assignment[] => {
    isOutput ||= keywordsAt(tokens, index, 'into', '@');
    const isVariable = keywordAt(tokens, index - 1) === '@' && value !== '@' && keywordAt(tokens, index - 2) !== '@';
    return isVariable && (isOutput || keywordAt(tokens, index + 1) === ':')
      ? [{ kind: 'user', name: value.toLowerCase(), value: [] }]
      : [];
  });
}

/** The variables that a SET statement assigns; none for any other statement. */
export function assignmentsOf(tokens: readonly Token[]): Assignment[] {
  if (keywordAt(tokens, 0) !== 'set' || ['statement', 'role'].includes(keywordAt(tokens, 1))) return [];
  return argumentsAt(tokens, 0).flatMap((part): Assignment[] => {
    if (['names', 'charset', 'character'].includes(keywordAt(part, 0))) {
      return CHARSET_VARIABLES.map((name) => ({ kind: 'session', name, value: [] }));
    }
    let at = 0;
    while (keywordAt(part, at) === '@') at++;
    let kind: Assignment['kind'] = at === 1 ? 'user' : 'session';
    if (kind !== 'user' && (GLOBAL.has(keywordAt(part, at)) || SESSION.has(keywordAt(part, at)))) {
      if (GLOBAL.has(keywordAt(part, at))) kind = 'global';
      at += keywordAt(part, at + 1) === '.' ? 2 : 1;
    }
    const name = part[at]?.value.toLowerCase();
    return name === undefined
      ? []
      : [{ kind, name, value: part.slice(at + (keywordAt(part, at + 1) === ':' ? 3 : 2)) }];
  });
}
