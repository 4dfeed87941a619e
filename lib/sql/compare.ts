import { cached } from './cache';
import { type Engine, SYNTAX, type Syntax } from './syntax';
import { type Token, tokenize } from './tokenize';

/** A text without its letter case, spacing, identifier quotes and placeholder style. Literals stay as written. */
interface Normalized {
  readonly text: string;
  /** Where the literals start and end in `text`. */
  readonly literals: readonly (readonly [number, number])[];
}

/** What a token is compared by. */
function comparable(token: Token, sql: string): string {
  if (token.kind === 'string') return sql.slice(token.start, token.end);
  return token.kind === 'placeholder' ? '?' : token.value.toLowerCase();
}

function normalize(sql: string, syntax: Syntax, keepComments: boolean): Normalized {
  const literals: [number, number][] = [];
  let text = '';
  let from = 0;
  const add = (piece: string): void => {
    if (piece !== '') text += text === '' ? piece : ` ${piece}`;
  };
  const addComment = (to: number): void => {
    if (keepComments) add((sql.slice(from, to).match(/\w+|\S/g) ?? []).join(' ').toLowerCase());
  };
  for (const token of tokenize(sql, syntax)) {
    addComment(token.start);
    const piece = comparable(token, sql);
    add(piece);
    if (token.kind === 'string') literals.push([text.length - piece.length, text.length]);
    from = token.end;
  }
  addComment(sql.length);
  return { text, literals };
}

// A fragment may quote a statement's comment, or skip it.
const statementForms = cached((sql, engine) => {
  const bare = normalize(sql, SYNTAX[engine], false);
  const commented = normalize(sql, SYNTAX[engine], true);
  return bare.text === commented.text ? [bare] : [bare, commented];
});

// A fragment may be in the engine's own notation or another's, where `"a"`, `[a]` and `:a` mean something else.
const fragmentForms = cached((fragment, engine) => {
  const own = SYNTAX[engine];
  const notations: Syntax[] = [
    own,
    { ...own, nameQuotes: '"`', placeholderSigils: `${own.placeholderSigils}$` },
    { ...own, nameQuotes: '"`[', placeholderSigils: `${own.placeholderSigils}$:` },
  ];
  const forms = new Set(notations.map((syntax) => normalize(fragment, syntax, true).text));
  return [...forms].filter((form) => form !== '');
});

function startsOutsideLiterals({ text, literals }: Normalized, part: string): boolean {
  let from = 0;
  for (const [start, end] of literals) {
    if (end <= from) continue;
    if (from <= start) from = text.indexOf(part, from);
    if (from < 0) return false;
    if (from <= start) return true;
    if (from < end) from = end;
  }
  return text.includes(part, from);
}

/** A substring test that ignores letter case, spacing, identifier quotes and placeholder style, except in literals. */
export function containsSql(sql: string, engine: Engine, fragment: string): boolean {
  if (sql.includes(fragment)) return true;
  const parts = fragmentForms(fragment, engine);
  return statementForms(sql, engine).some((form) => parts.some((part) => startsOutsideLiterals(form, part)));
}

/** As {@link containsSql}, for the whole text. */
export function equalsSql(sql: string, engine: Engine, other: string): boolean {
  if (sql === other) return true;
  const wholes = fragmentForms(other, engine);
  return statementForms(sql, engine).some(({ text }) => wholes.includes(text));
}
