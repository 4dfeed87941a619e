/** Stands in an edit's text for the expression that gives the time. No SQL can hold it. */
export const TIME = '\0';

/** The local setting that holds the start of the application's transaction. It is empty for an autocommit statement. */
export const TIME_SETTING = 'knex_sandbox.now';

/** The time of an autocommit statement. */
export const STATEMENT_TIME = 'statement_timestamp()';

/** The time of any statement. */
export const TRANSACTION_TIME = `coalesce(nullif(current_setting('${TIME_SETTING}', true), '')::timestamptz, ${STATEMENT_TIME})`;

/** Puts `text` in the place of the characters from `start` up to `end`. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
  /** It replaces a call that the search path resolves. */
  readonly isOnPath?: boolean;
  /** It lies within a string literal. */
  readonly isInQuotes?: boolean;
}

function textOf({ start, end, text, isInQuotes }: Edit, original: string, time: string): string {
  // Errors give line numbers, so the line breaks stay.
  const sql = text.replaceAll(TIME, time) + original.slice(start, end).replace(/[^\n]/g, '');
  return isInQuotes ? sql.replaceAll("'", "''") : sql;
}

export function shifted(edits: readonly Edit[], by: number): Edit[] {
  return edits.map((edit) => ({ ...edit, start: edit.start + by, end: edit.end + by }));
}

/** A text with edits made, and the way back from it. */
export class EditedText {
  readonly text: string;
  readonly #original: string;
  readonly #edits: readonly Edit[];

  constructor(original: string, edits: readonly Edit[], time: string) {
    this.#original = original;
    this.#edits = edits
      .map((edit) => ({ ...edit, text: textOf(edit, original, time) }))
      .sort((a, b) => a.start - b.start);
    const pieces = this.#edits.map(
      ({ start, text }, index) => original.slice(this.#edits[index - 1]?.end ?? 0, start) + text,
    );
    this.text = pieces.join('') + original.slice(this.#edits.at(-1)?.end ?? 0);
  }

  /** Whether `part` is a piece of the edited text that the application did not write so. */
  hasEditIn(part: string): boolean {
    return this.text.includes(part) && !this.#original.includes(part);
  }

  /** What the application wrote for a piece of the edited text, or for that piece's first `length` units. */
  originalOf(part: string, length = part.length): string {
    const start = this.text.indexOf(part);
    return this.#original.slice(this.#originalOffset(start), this.#originalOffset(start + length));
  }

  /** Takes and gives an error's position in `head` followed by `part`. The server counts characters, from 1. */
  originalPosition(position: string, head: string, part = this.text): string {
    const before = [...(head + part)].slice(0, Number(position) - 1).join('');
    if (before.length <= head.length) return position;
    return String([...(head + this.originalOf(part, before.length - head.length))].length + 1);
  }

  #originalOffset(offset: number): number {
    let growth = 0;
    for (const { start, end, text } of this.#edits) {
      if (offset < start + growth) break;
      if (offset < start + growth + text.length) return start;
      growth += text.length - (end - start);
    }
    return offset - growth;
  }
}
