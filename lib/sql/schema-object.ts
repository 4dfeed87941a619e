import type { Token } from './tokenize';
import { bareKeywordAt, keywordAt, wordSet } from './tokens';

const ACTIONS = wordSet('create alter drop');
// Some are here only so that a later word, as in `create type t as table`, is not taken for the kind.
const KINDS = wordSet(`table tables view index trigger policy function procedure event package
  database schema type domain sequence extension role user rule publication statistics default`);
// Room for `or replace algorithm = merge definer = a@127.0.0.1 sql security invoker`.
const MOST_MODIFIERS = 24;

/** What the `create`, `alter` or `drop` at `start` acts on, and the index after that keyword. */
export function schemaObjectAt(tokens: readonly Token[], start: number): { kind: string; next: number } | undefined {
  if (!ACTIONS.has(keywordAt(tokens, start))) return undefined;
  for (let index = start + 1; index <= start + MOST_MODIFIERS && keywordAt(tokens, index) !== ';'; index++) {
    const kind = bareKeywordAt(tokens, index);
    if (KINDS.has(kind) && keywordAt(tokens, index - 1) !== '=') return { kind, next: index + 1 };
  }
  return undefined;
}
