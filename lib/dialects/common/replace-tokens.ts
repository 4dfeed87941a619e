import type { Statement } from '../../sql/read-sql';

/** `start` and `end` count as a token's do: from the start of the whole text that the statement was read from. */
export interface Replacement {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** The statement's text with these stretches replaced. They must not overlap. */
export function replaceTokens({ text, tokens }: Statement, replacements: readonly Replacement[]): string {
  const offset = tokens[0]?.start ?? 0;
  let edited = '';
  let copied = 0;
  for (const replacement of [...replacements].sort((a, b) => a.start - b.start)) {
    edited += text.slice(copied, replacement.start - offset) + replacement.text;
    copied = replacement.end - offset;
  }
  return edited + text.slice(copied);
}
