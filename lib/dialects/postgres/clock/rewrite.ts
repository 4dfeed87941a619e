import { SYNTAX } from '../../../sql/syntax';
import { type Token, tokenize } from '../../../sql/tokenize';
import { hasKeywords } from '../../../sql/tokens';
import { DefaultsEditor, type Lookup } from './defaults';
import { type Edit, shifted } from './edits';
import { fixedReadings, readingEdits } from './readings';

/** What it takes to move the clock in a text. */
export interface Rewrite {
  readonly edits: readonly Edit[];
  /** What stands still in spite of them. */
  readonly frozen: readonly string[];
}

export interface RewriteContext extends Lookup {
  /** The names of the user's functions. */
  readonly ownNames: ReadonlySet<string>;
}

export function rewriteOf(tokens: readonly Token[], context: RewriteContext): Rewrite {
  const defaults = new DefaultsEditor(tokens, context);
  return {
    edits: [...readingEdits(tokens, context.ownNames), ...defaults.edits],
    frozen: [...fixedReadings(tokens), ...defaults.frozen],
  };
}

function readsClock(sql: string, context: RewriteContext): boolean {
  const { edits, frozen } = rewriteOf(tokenize(sql, SYNTAX.postgres), context);
  return edits.length > 0 || frozen.length > 0;
}

/** For the body of a routine or a DO block, which is one string in `sql`. The edits apply to `sql`. */
export function rewriteOfBody(sql: string, { start, end, value }: Token, context: RewriteContext): Rewrite {
  const tokens = tokenize(value, SYNTAX.postgres);
  const { edits, frozen } = rewriteOf(tokens, context);
  const strings = hasKeywords(tokens, 'execute') ? tokens.filter(({ kind }) => kind === 'string') : [];
  const dynamic = strings.some((string) => readsClock(string.value, context)) ? ['dynamic SQL'] : [];
  const rest = [...frozen, ...dynamic];
  if (sql[start] === '$') return { edits: shifted(edits, (start + end - value.length) / 2), frozen: rest };
  if (sql[start] === "'") return { edits: edits.map((edit) => inQuotes(edit, value, start)), frozen: rest };
  return { edits: [], frozen: edits.length > 0 ? [...rest, 'a body in an escape string'] : rest };
}

/** Moves an edit of a string's value to its literal, in which each quote is doubled. */
function inQuotes({ start, end, text }: Edit, value: string, literalStart: number): Edit {
  const offsetOf = (offset: number): number => literalStart + 1 + value.slice(0, offset).replaceAll("'", "''").length;
  return { start: offsetOf(start), end: offsetOf(end), text, isInQuotes: true };
}
