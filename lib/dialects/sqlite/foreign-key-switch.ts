import type { Statement } from '../../sql/read-sql';
import { hasKeywords, keywordsAt } from '../../sql/tokens';
import { Refusal, type Standing } from '../dialect';
import type { Call, Driver } from '../driver';
import { bareName, doubleQuoted } from '../quote';
import type { Work } from '../work';
import { isOn } from './plan';

const CODE = 'KNEX_SANDBOX_FOREIGN_KEY_PRAGMA';
const CHILDREN = `select t.name, k.on_delete, k.on_update from sqlite_master t, pragma_foreign_key_list(t.name) k
  where t.type = 'table' and k."table" = ? collate nocase`;
const PASSIVE = ['NO ACTION', 'RESTRICT'];

/**
 * SQLite ignores `pragma foreign_keys` inside a transaction. Off is imitated by deferring every check to a commit
 * that never comes. That does not stop actions such as ON DELETE CASCADE, so a statement that would fire one is refused.
 */
export class ForeignKeySwitch {
  readonly #driver: Driver;
  #isOff = false;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  /** Whether foreign keys are really on, but the application has switched them off. */
  get isOff(): boolean {
    return this.#isOff;
  }

  /** Answers `pragma foreign_keys`, with or without a value. */
  *run(call: Call, value: string | undefined, standing: Standing): Work<unknown> {
    const reallyOn = Number((yield* this.#driver.query('pragma foreign_keys'))[0]?.foreign_keys) === 1;
    if (value === undefined)
      return yield* call.send({ text: `select ${Number(reallyOn && !this.#isOff)} as foreign_keys`, bindings: [] });
    if (standing.transaction) return call.acknowledge('PRAGMA');
    if (reallyOn) {
      const wasOff = this.#isOff;
      standing.onScopeEnd('foreign keys off', () => this.#imitate(wasOff));
      yield* this.#imitate(!isOn(value));
    } else if (isOn(value)) {
      yield* this.#switchOn(standing);
    }
    return call.acknowledge('PRAGMA');
  }

  *refuseActions({ verb, tokens, written }: Statement): Work<void> {
    const deletes =
      verb === 'delete' ||
      keywordsAt(tokens, 0, 'drop', 'table') ||
      (verb === 'insert' && hasKeywords(tokens, 'replace'));
    if (!deletes && verb !== 'update') return;
    for (const child of yield* this.#driver.query(CHILDREN, [bareName(written[0] ?? '')])) {
      const action = String(deletes ? child.on_delete : child.on_update);
      if (
        PASSIVE.includes(action) ||
        (verb === 'schema' && bareName(String(child.name)) === bareName(written[0] ?? ''))
      )
        continue;
      if ((yield* this.#driver.query(`select 1 from ${doubleQuoted(String(child.name))} limit 1`)).length === 0)
        continue;
      throw new Refusal({
        code: CODE,
        what: `Foreign keys cannot be switched off inside the scope's transaction, so this would fire ${action} on the rows of ${String(child.name)}. It was not sent.`,
      });
    }
  }

  *#imitate(off: boolean): Work<void> {
    this.#isOff = off;
    yield* this.#driver.query(`pragma defer_foreign_keys = ${off ? 'on' : 'off'}`);
  }

  *#switchOn(standing: Standing): Work<void> {
    if (!standing.pristine) {
      return standing.warn({
        code: CODE,
        what: 'Foreign keys cannot be switched on once the scope has written, so they stay unenforced.',
        remedy: "Switch them on in the pool's afterCreate, or run this test under withRestore().",
      });
    }
    for (const sql of ['rollback', 'pragma foreign_keys = on', 'begin']) yield* this.#driver.query(sql);
    standing.onScopeEnd('foreign keys on', () => this.#driver.query('pragma foreign_keys = off'));
  }
}
