import type { Row } from '../driver';
import type { Work } from '../work';
import type { LocalEffects } from './local-effects';

type Values = Map<string, string | null>;
type Query = (sql: string, bindings?: readonly unknown[]) => Work<Row[]>;

/** The settings that one application transaction may have changed. */
interface Changes {
  /** The values to go back to. */
  before: Values;
  /** Some names are unknown, so going back starts with RESET ALL. */
  computed: boolean;
  /** Its own values, while another transaction has the connection. */
  suspended?: Values;
}

const READ = 'select name, current_setting(name, true) as value from unnest($1::text[]) name';
const WRITE = `select set_config(name, value, true) from unnest($1::text[], $2::text[]) setting (name, value)
  where current_setting(name, true) is distinct from value`;
const SET_IN_SESSION = "select lower(name) as name from pg_catalog.pg_settings where source = 'session'";
// In the order in which they grant the right to set the rest.
const IDENTITY = ['session_authorization', 'role'];

/**
 * Ends SET LOCAL with the application's transaction, and hides it from other transactions. RELEASE SAVEPOINT keeps
 * such values, and custom settings cannot be listed, so each is read by name before a statement that may set it.
 */
export class LocalSettings {
  readonly #query: Query;
  readonly #changes = new WeakMap<object, Changes>();
  readonly #sessionNames = new Set<string>();
  #applied: Changes | undefined;

  constructor(query: Query) {
    this.#query = query;
  }

  /** Makes the connection's settings those of this transaction, or of none. */
  *switchTo(transaction: object | undefined): Work<void> {
    const next = transaction && this.#changes.get(transaction);
    const previous = this.#applied;
    if (next === previous) return;
    if (previous) {
      previous.suspended = yield* this.#read([...previous.before.keys()]);
      yield* this.#write(previous.before, 'identity first');
    }
    if (next?.suspended) yield* this.#write(next.suspended, 'identity last');
    this.#applied = next;
  }

  *beforeStatement(transaction: object, ...effects: LocalEffects[]): Work<void> {
    for (const name of effects.flatMap(({ sessionSettings }) => sessionSettings)) this.#sessionNames.add(name);
    const names = effects.flatMap(({ settings }) => settings);
    const computed = effects.some(({ computedSettings }) => computedSettings);
    if (names.length === 0 && !computed) return;

    const changes: Changes = this.#changes.get(transaction) ?? { before: new Map(), computed: false };
    this.#changes.set(transaction, (this.#applied = changes));
    if (computed && !changes.computed) {
      changes.computed = true;
      const inSession = yield* this.#query(SET_IN_SESSION);
      names.push(...IDENTITY, ...this.#sessionNames, ...inSession.map(({ name }) => String(name)));
    }
    if (names.includes('session_authorization')) names.push('role');
    yield* this.#remember(
      changes,
      names.filter((name) => !changes.before.has(name)),
    );
  }

  /** A value set for the session outlasts the transaction. */
  *afterStatement(transaction: object, { sessionSettings }: LocalEffects): Work<void> {
    const changes = this.#changes.get(transaction);
    if (!changes) return;
    const names = sessionSettings.includes('all')
      ? [...changes.before.keys()].filter((name) => !IDENTITY.includes(name))
      : sessionSettings;
    yield* this.#remember(
      changes,
      names.filter((name) => changes.computed || changes.before.has(name)),
    );
  }

  *commit(transaction: object): Work<void> {
    const changes = this.#changes.get(transaction);
    if (!changes) return;
    this.forget(transaction);
    if (changes.computed) yield* this.#query('reset all');
    yield* this.#write(changes.before, 'identity first');
  }

  forget(transaction: object): void {
    if (this.#applied === this.#changes.get(transaction)) this.#applied = undefined;
    this.#changes.delete(transaction);
  }

  *#remember(changes: Changes, names: string[]): Work<void> {
    for (const [name, value] of yield* this.#read(names)) changes.before.set(name, value);
  }

  *#read(names: string[]): Work<Values> {
    const settable = names.filter((name) => !name.startsWith('transaction_'));
    const rows = settable.length > 0 ? yield* this.#query(READ, [settable]) : [];
    // Only a custom setting, which has a dot, can come into being; any other unknown name is a mistake.
    const known = rows.filter(({ name, value }) => value !== null || String(name).includes('.'));
    return new Map(known.map(({ name, value }) => [String(name), value as string | null]));
  }

  *#write(values: Values, order: 'identity first' | 'identity last'): Work<void> {
    const identity = IDENTITY.filter((name) => values.has(name));
    const others = [...values.keys()].filter((name) => !IDENTITY.includes(name));
    const names = order === 'identity first' ? [...identity, ...others] : [...others, ...identity];
    if (names.length > 0) yield* this.#query(WRITE, [names, names.map((name) => values.get(name))]);
  }
}
