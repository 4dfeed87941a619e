import type { Work } from '../common/work';
import { COMPUTED, type Effect, namesOf } from './effects';
import type { Query } from './guard';

type Values = Map<string, string | null>;

interface Baseline {
  /** The values to go back to. */
  before: Values;
  /** Some names are unknown, so going back starts with RESET ALL. */
  computed: boolean;
}

/** The settings that one application transaction may have changed. */
interface Changes extends Baseline {
  /** Its own values, while another transaction has the connection. */
  suspended?: Values;
  readonly atSavepoints: Map<string, Baseline>;
}

const READ = 'select name, current_setting(name, true) as value from unnest($1::text[]) name';
const WRITE = `select set_config(name, value, true) from unnest($1::text[], $2::text[]) setting (name, value)
  where current_setting(name, true) is distinct from value`;
const SET_IN_SESSION = "select lower(name) as name from pg_catalog.pg_settings where source = 'session'";
const IDENTITY = ['session_authorization', 'role'];
const CUSTOM_NAME = /^[a-z_]\w{0,62}(?:\.[a-z_]\w{0,62}){1,4}$/i;

/**
 * Ends SET LOCAL with the application's transaction, and hides it from other transactions. RELEASE SAVEPOINT keeps
 * such values, and custom settings cannot be listed, so each is read by name before a statement that may set it.
 */
export class LocalSettings {
  /** Settings that may have a value for the session. */
  readonly sessionNames = new Set<string>();
  readonly #query: Query;
  readonly #afterWrite: () => Work<void>;
  readonly #changes = new WeakMap<object, Changes>();
  #applied: Changes | undefined;

  constructor(query: Query, afterWrite: () => Work<void>) {
    this.#query = query;
    this.#afterWrite = afterWrite;
  }

  areOf(transaction: object | undefined): boolean {
    return this.#applied === (transaction && this.#changes.get(transaction));
  }

  /** Makes the connection's settings those of this transaction, or of none. */
  *switchTo(transaction: object | undefined): Work<void> {
    const next = transaction && this.#changes.get(transaction);
    const previous = this.#applied;
    if (next === previous) return;
    if (previous) {
      previous.suspended = yield* this.#read([...previous.before.keys()]);
      yield* this.#write(previous.before);
    }
    if (next?.suspended) {
      // Others may have set them for the session meanwhile.
      yield* this.#remember(next, [...next.before.keys()]);
      yield* this.#write(next.suspended);
    }
    this.#applied = next;
  }

  /** `hints` lists texts that a computed name may be one of. */
  *beforeStatement(transaction: object, effects: readonly Effect[], hints: () => unknown[]): Work<void> {
    const local = namesOf(effects, 'localSetting');
    const session = namesOf(effects, 'sessionSetting');
    const guesses = [...local, ...session].includes(COMPUTED)
      ? hints().flatMap((hint) => (typeof hint === 'string' && CUSTOM_NAME.test(hint) ? hint.toLowerCase() : []))
      : [];
    for (const name of [...session, ...guesses]) this.sessionNames.add(name);
    if (local.length === 0) return;

    const changes = this.#changes.get(transaction) ?? { before: new Map(), computed: false, atSavepoints: new Map() };
    this.#changes.set(transaction, changes);
    this.#applied = changes;
    const isNew = (name: string): boolean => !changes.before.has(name);
    if (changes.computed) {
      // Their present values may be local already.
      for (const name of [...local, ...guesses].filter(isNew)) if (name.includes('.')) changes.before.set(name, null);
      return;
    }
    if (local.includes(COMPUTED)) {
      changes.computed = true;
      const inSession = yield* this.#query(SET_IN_SESSION);
      local.push(...IDENTITY, ...this.sessionNames, ...inSession.map(({ name }) => String(name)));
    }
    if (local.includes('session_authorization')) local.push('role');
    yield* this.#remember(changes, local.filter(isNew));
  }

  /** A value set for the session outlasts the transaction. */
  *afterStatement(transaction: object, effects: readonly Effect[]): Work<void> {
    const changes = this.#changes.get(transaction);
    if (!changes) return;
    const session = namesOf(effects, 'sessionSetting');
    const local = namesOf(effects, 'localSetting');
    if (session.includes('session_authorization')) session.push('role');
    if (session.includes('all')) session.push(...[...changes.before.keys()].filter((name) => !IDENTITY.includes(name)));
    const lasting = session.filter((name) => !local.includes(name) && (changes.computed || changes.before.has(name)));
    yield* this.#remember(changes, lasting);
  }

  savepoint(name: string, transaction: object): void {
    const changes = this.#changes.get(transaction);
    changes?.atSavepoints.set(name, { before: new Map(changes.before), computed: changes.computed });
  }

  rolledBackTo(name: string, transaction: object): void {
    const changes = this.#changes.get(transaction);
    const saved = changes?.atSavepoints.get(name);
    if (changes && saved) Object.assign(changes, { before: new Map(saved.before), computed: saved.computed });
    else this.forget(transaction);
  }

  *commit(transaction: object): Work<void> {
    const changes = this.#changes.get(transaction);
    if (!changes) return;
    this.forget(transaction);
    if (changes.computed) yield* this.#query('reset all');
    yield* this.#write(changes.before);
  }

  forget(transaction: object): void {
    if (this.#applied === this.#changes.get(transaction)) this.#applied = undefined;
    this.#changes.delete(transaction);
  }

  *#remember(changes: Changes, names: string[]): Work<void> {
    for (const [name, value] of yield* this.#read(names)) changes.before.set(name, value);
  }

  *#read(names: string[]): Work<Values> {
    const settable = names.filter((name) => /^(?!transaction_(?!timeout))[^\0]+$/.test(name));
    const rows = settable.length > 0 ? yield* this.#query(READ, [settable]) : [];
    // Only a custom setting, which has a dot, can come into being; any other unknown name is a mistake.
    const known = rows.filter(({ name, value }) => value !== null || String(name).includes('.'));
    return new Map(known.map(({ name, value }) => [String(name), value as string | null]));
  }

  *#write(values: Values): Work<void> {
    const identity = IDENTITY.filter((name) => values.has(name));
    // The user who logged in has the most rights, so the rest is set as that user.
    const steps = [
      ...identity.map((name) => [name, name === 'role' ? 'none' : null]),
      ...[...values].filter(([name]) => !IDENTITY.includes(name)),
      ...identity.map((name) => [name, values.get(name)]),
    ];
    if (steps.length > 0) yield* this.#query(WRITE, [steps.map(([name]) => name), steps.map(([, value]) => value)]);
    yield* this.#afterWrite();
  }
}
