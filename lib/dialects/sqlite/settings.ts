import type { StatementContext } from '../common/dialect';
import type { Call, Driver } from '../common/driver';
import { doubleQuoted } from '../common/quote';
import { AppliedSettings, NO_SETTINGS, type SessionState } from '../common/session-state';
import type { Work } from '../common/work';
import { IMITATED, type Pragma, readPragma } from './pragmas';
import type { SqliteProfile } from './profile';

const JOURNAL_MODES = /^(?:delete|truncate|persist|memory|wal|off)$/;
const LEVELS: Partial<Record<string, string[]>> = {
  synchronous: ['off', 'normal', 'full', 'extra'],
  temp_store: ['default', 'file', 'memory'],
};

/** Gives each session its own pragmas, and keeps them from outliving the scope or getting in the way of its rollback. */
export class Settings {
  readonly #driver: Driver;
  /** Pragmas by `schema.name`, with their values as SQL literals. */
  readonly #applied: AppliedSettings<string, SqliteProfile>;
  /** What the connection had before the scope. */
  readonly #original = new Map<string, string>();
  #journalWasOff: boolean | undefined;

  constructor(driver: Driver, own: SqliteProfile) {
    this.#driver = driver;
    this.#applied = new AppliedSettings(
      own,
      ({ pragmas }) => new Map([...pragmas].filter(([key, value]) => own.pragmas.get(key) !== value)),
    );
  }

  areOf(session: SessionState): boolean {
    return this.#applied.areOf(session);
  }

  switchTo(session: SessionState): Work<void> {
    return this.#write(this.#applied.wantedBy(session));
  }

  get hasJournal(): boolean {
    return this.#journalWasOff !== undefined;
  }

  /** Without a journal, a rollback keeps rows or corrupts the file. The mode can change until the first write. */
  *ensureJournal(): Work<void> {
    this.#journalWasOff = (yield* this.#read('pragma main.journal_mode')) === 'off';
    if (this.#journalWasOff) yield* this.#driver.query('pragma main.journal_mode = memory');
  }

  *afterRollback(): Work<void> {
    yield* this.#write(NO_SETTINGS);
    if (this.#journalWasOff) yield* this.#driver.query('pragma main.journal_mode = off');
  }

  /** Runs the statement that sets a `lasting` pragma. */
  *set({ name, schema }: Pragma, session: SessionState, statement: Work<unknown>): Work<unknown> {
    const key = `${doubleQuoted(schema)}.${name}`;
    yield* this.#noteOriginal(key);
    const result = yield* statement;
    const value = yield* readPragma(this.#driver, key);
    session.set(key, value);
    this.#applied.note(key, value);
    return result;
  }

  /** Answers a `storage` pragma in the engine's place. Resolves to `undefined` if the engine should answer. */
  *imitate(
    call: Call,
    { name, schema, value, echoes }: Pragma,
    context: StatementContext,
  ): Work<[unknown] | undefined> {
    const key = `${IMITATED}${schema}.${name}`;
    if (value !== undefined) {
      // In a transaction of the application's, the engine's refusal is the real answer.
      if (context.transaction && (name !== 'journal_mode' || value === 'wal')) return undefined;
      const literal = name === 'journal_mode' ? yield* this.#journalMode(schema, value) : levelOf(name, value);
      if (literal !== undefined) context.session.set(key, literal);
      if (!echoes) return [call.acknowledge('PRAGMA')];
    }
    const literal = context.session.settings.get(key) as string | undefined;
    if (literal === undefined && value === undefined) return undefined;
    const text = literal ? `select ${literal} as ${name}` : `pragma ${doubleQuoted(schema)}.${name}`;
    return [yield* call.send({ text, bindings: [] })];
  }

  *#noteOriginal(key: string): Work<void> {
    if (!this.#original.has(key)) this.#original.set(key, yield* readPragma(this.#driver, key));
  }

  *#write(wanted: ReadonlyMap<string, string>): Work<void> {
    for (const key of this.#applied.differingFrom(wanted)) {
      if (key.startsWith(IMITATED)) continue;
      yield* this.#noteOriginal(key);
      yield* this.#driver.query(`pragma ${key} = ${wanted.get(key) ?? this.#original.get(key)}`);
    }
    this.#applied.current = wanted;
  }

  /** `undefined` where the engine would keep the mode that it has. */
  *#journalMode(schema: string, wanted: string): Work<string | undefined> {
    const file = yield* this.#read('select file from pragma_database_list where name = ? collate nocase', [schema]);
    return (file ? JOURNAL_MODES : /^(?:memory|off)$/).test(wanted) ? `'${wanted}'` : undefined;
  }

  *#read(sql: string, bindings?: unknown[]): Work<string> {
    const [row = {}] = yield* this.#driver.query(sql, bindings);
    return Object.values(row).join();
  }
}

function levelOf(name: string, value: string): string | undefined {
  const level = /^\d$/.test(value) ? Number(value) : (LEVELS[name]?.indexOf(value) ?? -1);
  return level < 0 ? undefined : String(level);
}
