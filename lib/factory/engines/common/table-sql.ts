// Reading the text of CREATE TABLE, which is all that SQLite keeps of a check and the fullest account on MySQL.
import type { Syntax } from '../../../sql/syntax';
import { type Token, tokenize } from '../../../sql/tokenize';
import { argumentsAt, isIdentifier, keywordAt, keywordsAt } from '../../../sql/tokens';
import type { Fragment, TableName } from './schema';

export function fragmentOf(sql: string, syntax: Syntax): Fragment {
  return { sql, tokens: tokenize(sql, syntax) };
}

export function fragmentWithin(source: string, tokens: readonly Token[]): Fragment {
  return { sql: source.slice(tokens[0]?.start ?? 0, tokens.at(-1)?.end ?? 0), tokens };
}

export function qualifiedName({ schema, name }: TableName, quote: (name: string) => string): string {
  return schema === undefined ? quote(name) : `${quote(schema)}.${quote(name)}`;
}

/** A name in the case in which it was written. */
export function nameOf(source: string, token: Token | undefined): string {
  return token?.kind === 'word' ? source.slice(token.start, token.end) : (token?.value ?? '');
}

/** The index after the token at `index`, or after the parentheses that it opens. */
export function endOfGroup(tokens: readonly Token[], index: number): number {
  let depth = 0;
  do {
    const keyword = keywordAt(tokens, index++);
    if (keyword === '(') depth++;
    else if (keyword === ')') depth--;
  } while (depth > 0 && index < tokens.length);
  return index;
}

/** Each place outside parentheses where these keywords stand. */
export function placesOf(tokens: readonly Token[], ...keywords: string[]): number[] {
  const places: number[] = [];
  for (let index = 0; index < tokens.length; index = endOfGroup(tokens, index)) {
    if (keywordsAt(tokens, index, ...keywords)) places.push(index);
  }
  return places;
}

/** The items of the first list in parentheses. */
export function firstList(tokens: readonly Token[]): Token[][] {
  const [open] = placesOf(tokens, '(');
  return open === undefined ? [] : argumentsAt(tokens, open);
}

/** What each `keyword (...)` of a column or constraint encloses, with the name that a CONSTRAINT before it gives. */
export function clausesOf(
  source: string,
  item: readonly Token[],
  keyword: string,
): { name?: string; body: Fragment }[] {
  return placesOf(item, keyword, '(').map((place) => {
    const named = placesOf(item.slice(0, place), 'constraint').at(-1);
    return {
      name: named === undefined ? undefined : nameOf(source, item[named + 1]),
      body: fragmentWithin(source, item.slice(place + 2, endOfGroup(item, place + 1) - 1)),
    };
  });
}

/** The name among `names` that a token or another spelling stands for. */
export function findName(names: readonly string[], spelling: string): string | undefined {
  return names.includes(spelling) ? spelling : names.find((name) => name.toLowerCase() === spelling.toLowerCase());
}

export function columnsMentioned(tokens: readonly Token[], names: readonly string[]): string[] {
  const found = tokens.map((token, index) => {
    const isCall = token.kind === 'word' && keywordAt(tokens, index + 1) === '(';
    const isCast = keywordAt(tokens, index - 1) === ':';
    return isIdentifier(token) && !isCall && !isCast ? findName(names, token.value) : undefined;
  });
  return [...new Set(found.filter((name) => name !== undefined))];
}
