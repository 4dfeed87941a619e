import type { Statement } from '../../sql/read-sql';
import { keywordAt, keywordsAt } from '../../sql/tokens';
import type { Driver } from '../common/driver';
import { doubleQuoted } from '../common/quote';
import { replaceTokens } from '../common/replace-tokens';
import { outlasts, type SessionState } from '../common/session-state';
import type { Work } from '../common/work';

export const READS_LAST_ROWID = /last_insert_rowid/i;

/** The statement with a number in place of each `last_insert_rowid()`. */
function withRowid(statement: Statement, rowid: string): string {
  const { tokens, text } = statement;
  const offset = tokens[0]?.start ?? 0;
  const replacements = tokens.flatMap(({ start }, index) => {
    if (!keywordsAt(tokens, index, 'last_insert_rowid', '(', ')')) return [];
    const end = tokens[index + 2]?.end ?? start;
    // A column without an alias is named by its text.
    const isColumn = index === 1 && (tokens.length === 4 || /^(?:,|from)$/.test(keywordAt(tokens, 4)));
    const alias = isColumn ? ` as ${doubleQuoted(text.slice(start - offset, end - offset))}` : '';
    return [{ start, end, text: `(${rowid})${alias}` }];
  });
  return replaceTokens(statement, replacements);
}

/** Keeps `last_insert_rowid()` apart for each session. SQL cannot set it, so a statement is given the number instead. */
export class LastRowid {
  readonly #driver: Driver;
  readonly #saved = new WeakMap<object, string>();
  /** The session that has inserted last. */
  #owner: SessionState | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  concerns({ verb, text }: Statement): boolean {
    return verb === 'insert' || (verb !== 'schema' && READS_LAST_ROWID.test(text));
  }

  /** Resolves to the text to send, if the statement's own would read another session's value. */
  *textFor(statement: Statement, session: SessionState): Work<string | undefined> {
    const owner = this.#owner;
    const inserts = statement.verb === 'insert';
    if (inserts) this.#owner = session;
    if (!owner || owner.connection === session.connection) return undefined;
    const isApart = outlasts(owner, session);
    if (inserts && isApart) {
      const [row] = yield* this.#driver.query('select cast(last_insert_rowid() as text) as id');
      this.#saved.set(owner.connection, String(row?.id));
    }
    const own = this.#saved.get(session.connection) ?? (isApart ? '0' : undefined);
    if (inserts) this.#saved.delete(session.connection);
    return own !== undefined && READS_LAST_ROWID.test(statement.text) ? withRowid(statement, own) : undefined;
  }
}
