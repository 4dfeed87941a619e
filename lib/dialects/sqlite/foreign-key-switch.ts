import type { Statement } from '../../sql/read-sql';
import { Refusal, type StatementContext } from '../common/dialect';
import type { Call, Driver } from '../common/driver';
import { doubleQuoted } from '../common/quote';
import type { SessionState } from '../common/session-state';
import type { Difference } from '../common/statement-info';
import type { Work } from '../common/work';
import { areKeysOn, type DeferredKeys } from './deferred-keys';
import { IMITATED, isOn } from './pragmas';
import type { SqliteProfile } from './profile';

const CODE = 'KNEX_SANDBOX_FOREIGN_KEY_PRAGMA';
const PASSIVE = ['NO ACTION', 'RESTRICT'];
/** What a write says of a key whose parent is missing or unfit, but only while foreign keys are on. */
export const BROKEN_KEY = /foreign key mismatch|no such table: main\./;

const WISH = `${IMITATED}foreign_keys`;
const STILL_OFF: Difference = {
  code: CODE,
  what: 'Foreign keys cannot be switched on once the scope has written, so they stay unenforced.',
  remedy: "Switch them on in every pool's afterCreate, or run this test under withRestore().",
};

function wishOf({ settings, profile }: SessionState): boolean {
  return (settings.get(WISH) as boolean | undefined) ?? (profile as SqliteProfile).checksKeys;
}

export function stillOn(consequence: string, options?: ErrorOptions): Refusal {
  const what = `Foreign keys cannot be switched off inside the scope's transaction, so ${consequence}.`;
  return new Refusal({ code: CODE, what }, options);
}

/**
 * SQLite ignores `pragma foreign_keys` inside a transaction. Off is imitated by deferring every check to a commit
 * that never comes. That does not stop actions such as ON DELETE CASCADE, so a statement that would fire one is refused.
 */
export class ForeignKeySwitch {
  readonly #driver: Driver;
  readonly #keys: DeferredKeys;
  #isOff = false;
  /** Whether the last session wanted foreign keys on. */
  #wish: boolean;
  /** It wanted them on, and they are off. */
  #isUnmet = false;

  constructor(driver: Driver, keys: DeferredKeys, { checksKeys }: SqliteProfile) {
    this.#wish = checksKeys;
    this.#driver = driver;
    this.#keys = keys;
  }

  /** Whether foreign keys are really on, but the application has switched them off. */
  get isOff(): boolean {
    return this.#isOff;
  }

  /** Whether the connection has what this session asks for, as far as it can. */
  isOf(session: SessionState): boolean {
    return wishOf(session) === this.#wish;
  }

  *switchTo(context: StatementContext): Work<void> {
    this.#wish = wishOf(context.session);
    this.#isUnmet = false;
    this.#keys.noteChange();
    if (yield* areKeysOn(this.#driver)) yield* this.#imitate(!this.#wish);
    else if (this.#wish) yield* this.#switchOn(context);
  }

  /** Before a write. A session that asked for keys by a pragma has been told already. */
  warnIfUnmet(context: StatementContext): void {
    if (this.#isUnmet && !context.session.settings.has(WISH)) context.warn(STILL_OFF);
  }

  /** Answers `pragma foreign_keys`, with or without a value. */
  *run(call: Call, value: string | undefined, context: StatementContext): Work<unknown> {
    if (value === undefined) {
      const areOn = (yield* areKeysOn(this.#driver)) && !this.#isOff;
      return yield* call.send({ text: `select ${Number(areOn)} as foreign_keys`, bindings: [] });
    }
    if (context.transaction) return call.acknowledge('PRAGMA');
    context.session.set(WISH, isOn(value));
    yield* this.switchTo(context);
    if (this.#isUnmet) context.warn(STILL_OFF);
    return call.acknowledge('PRAGMA');
  }

  *refuseActions(statement: Statement): Work<void> {
    const schema = yield* this.#keys.schema();
    for (const change of schema.changesOf(statement)) {
      for (const [child, { onDelete, onUpdate, columns }] of schema.referrersOf(change)) {
        const action = change.deletes ? onDelete : onUpdate;
        const isDroppedToo = statement.verb === 'schema' && child.name.toLowerCase() === change.table;
        if (PASSIVE.includes(action) || isDroppedToo) continue;
        const refers = columns.map(([own]) => `${doubleQuoted(own)} is not null`).join(' and ');
        const table = `${doubleQuoted(child.schema)}.${doubleQuoted(child.name)}`;
        if ((yield* this.#driver.query(`select 1 from ${table} where ${refers} limit 1`)).length > 0)
          throw stillOn(`this would fire ${action} on the rows of ${child.name}. It was not sent`);
      }
    }
  }

  *#imitate(off: boolean): Work<void> {
    this.#isOff = off;
    yield* this.#driver.query(`pragma defer_foreign_keys = ${off ? 'on' : 'off'}`);
  }

  *#switchOn(context: StatementContext): Work<void> {
    this.#isUnmet = !context.pristine;
    if (this.#isUnmet) return;
    for (const sql of ['rollback', 'pragma foreign_keys = on', 'begin']) yield* this.#driver.query(sql);
    context.onScopeEnd('foreign keys on', () => this.#driver.query('pragma foreign_keys = off'));
  }
}
