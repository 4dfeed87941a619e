import type { Statement } from '../../sql/read-sql';
import type { SessionState } from '../common/session-state';
import type { StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';
import { LastValues } from './last-values';
import type { PgDriver } from './pg-driver';
import { customSettingsOf, withUnsetSettings } from './unset-settings';

const READS_SETTING = /current_setting/i;

/** Edits calls of the functions that read session state which SQL cannot set, so that each session gets its own answer. */
export class SessionFunctions {
  readonly #lastValues: LastValues;
  readonly #customSettings: ReadonlySet<string>;

  constructor(driver: PgDriver) {
    this.#lastValues = new LastValues(driver);
    this.#customSettings = customSettingsOf(driver);
  }

  /** Notes a statement that is about to run. True if it must go through `edit`. */
  concerns(info: StatementInfo, session: SessionState): boolean {
    this.#lastValues.note(info, session);
    const { verb, text } = info.statement;
    // A definition keeps its text for later.
    if (verb === 'schema' || verb === 'other') return false;
    return this.#lastValues.areReadBy(text) || (this.#customSettings.size > 0 && READS_SETTING.test(text));
  }

  /** Resolves to `undefined` if the connection gives the right answers anyway. */
  *edit(statement: Statement, bindings: readonly unknown[], session: SessionState): Work<Statement | undefined> {
    const edited = this.#lastValues.areReadBy(statement.text)
      ? yield* this.#lastValues.edit(statement, session)
      : undefined;
    return withUnsetSettings(edited ?? statement, bindings, session, this.#customSettings) ?? edited;
  }
}
