import type { StatementContext } from '../common/dialect';
import type { Call, Driver } from '../common/driver';
import { doubleQuoted } from '../common/quote';
import { now, type Work } from '../common/work';
import type { Pragma } from './pragmas';

const JOURNAL_MODES = /^(?:delete|truncate|persist|memory|wal|off)$/;
const LEVELS: Partial<Record<string, string[]>> = {
  synchronous: ['off', 'normal', 'full', 'extra'],
  temp_store: ['default', 'file', 'memory'],
};

/** Keeps the application's pragmas from outliving its scope, or from getting in the way of the rollback. */
export class Settings {
  readonly #driver: Driver;
  /** What the application believes it has set, as SQL literals. */
  readonly #imitated = new Map<string, string>();
  #journalWasOff: boolean | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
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
    if (this.#journalWasOff) yield* this.#driver.query('pragma main.journal_mode = off');
  }

  /** Arranges to put back a `lasting` pragma. */
  *protect({ name, schema }: Pragma, context: StatementContext): Work<void> {
    const pragma = `pragma ${doubleQuoted(schema)}.${name}`;
    if (context.undoes(pragma)) return;
    // This one cannot be read.
    const before = yield* this.#read(name === 'case_sensitive_like' ? "select 'a' not like 'A'" : pragma);
    context.onScopeEnd(pragma, () => this.#driver.query(`${pragma} = ${before}`));
  }

  /** Answers a `storage` pragma in the engine's place. Resolves to `undefined` if the engine should answer. */
  *imitate(
    call: Call,
    { name, schema, value, echoes }: Pragma,
    context: StatementContext,
  ): Work<[unknown] | undefined> {
    const key = `${schema}.${name}`;
    if (value !== undefined) {
      // In a transaction of the application's, the engine's refusal is the real answer.
      if (context.transaction && (name !== 'journal_mode' || value === 'wal')) return undefined;
      const before = this.#imitated.get(key);
      context.onScopeEnd(key, () => now(() => (before ? this.#imitated.set(key, before) : this.#imitated.delete(key))));
      const literal = name === 'journal_mode' ? yield* this.#journalMode(schema, value) : levelOf(name, value);
      if (literal !== undefined) this.#imitated.set(key, literal);
      if (!echoes) return [call.acknowledge('PRAGMA')];
    }
    const literal = this.#imitated.get(key);
    if (literal === undefined && value === undefined) return undefined;
    const text = literal ? `select ${literal} as ${name}` : `pragma ${doubleQuoted(schema)}.${name}`;
    return [yield* call.send({ text, bindings: [] })];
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
