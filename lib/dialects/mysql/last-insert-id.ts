import { keywordAt } from '../../sql/tokens';
import type { Driver } from '../common/driver';
import { outlasts, type SessionState } from '../common/session-state';
import type { StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';

const ASKS = /last_insert_id|@@(?:session\.)?identity/i;

/** Keeps LAST_INSERT_ID() apart for each session. Statements that a pool runs side by side cost nothing. */
export class LastInsertId {
  readonly #driver: Driver;
  readonly #saved = new WeakMap<object, string>();
  /** Whose value the connection has. */
  #owner: SessionState | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  /** Whether the statement may set the value or read it. */
  concerns({ statement: { verb, tokens, text } }: StatementInfo): boolean {
    return verb === 'insert' || (verb === 'other' && /^(?:call|load)$/.test(keywordAt(tokens, 0))) || ASKS.test(text);
  }

  *switchTo(session: SessionState): Work<void> {
    const owner = this.#owner;
    this.#owner = session;
    if (!owner || owner.connection === session.connection) return;
    const own = this.#saved.get(session.connection);
    if (own === undefined && !outlasts(owner, session)) return;
    const [row] = yield* this.#driver.query(
      `select concat(last_insert_id()) as theirs, last_insert_id(${own ?? 0}) as own limit 1`,
    );
    this.#saved.delete(session.connection);
    this.#saved.set(owner.connection, String(row?.theirs));
  }
}
