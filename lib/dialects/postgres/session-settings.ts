import type { Statement } from '../../sql/read-sql';
import { keywordAt } from '../../sql/tokens';
import { messageOf } from '../../support/errors';
import { Refusal, type StatementContext, TransactionLost } from '../common/dialect';
import {
  AppliedSettings,
  pickOptions,
  type SessionState,
  type Settings,
  sharedSettings,
} from '../common/session-state';
import type { Work } from '../common/work';
import { COMPUTED, type Effect, namesOf } from './effects';
import type { Guard } from './guard';
import type { LocalSettings } from './local-settings';
import { NodePostgresDriver } from './node-postgres-driver';
import type { PgDriver } from './pg-driver';
import { canAssume, type PostgresProfile } from './profile';
import { customSettingsOf } from './unset-settings';

const READ = `select name, current_setting(name, true) as value from unnest($1::text[]) name
  where current_setting(name, true) is not null`;
const WRITE = 'select set_config(name, value, false) from unnest($1::text[], $2::text[]) setting (name, value)';
const IDENTITY = ['session_authorization', 'role'];
/** These belong to the scope's transaction or to the driver, or cannot change once they have been used. */
const NOT_SWITCHED = /^(?:transaction_\w+|idle_\w+|client_encoding|temp_buffers|seed|knex_sandbox\..*)$|\0/;

function resets({ tokens }: Statement): boolean {
  const first = keywordAt(tokens, 0);
  return first === 'reset' || (first === 'set' && keywordAt(tokens, tokens.length - 1) === 'default');
}

/**
 * Gives the pinned connection each session's settings, role and type parsers. A rollback undoes a SET, also one of
 * ours, so the values are kept here and written again when their session next runs a statement.
 */
export class SessionSettings {
  readonly #driver: PgDriver;
  readonly #guard: Guard;
  readonly #local: LocalSettings;
  readonly #profile: PostgresProfile;
  readonly #applied: AppliedSettings<string, PostgresProfile>;
  readonly #atSavepoints = new Map<string, Settings<string>>();
  #parsersOf: PostgresProfile;
  #ownParsers: object | undefined;

  constructor(driver: PgDriver, guard: Guard, local: LocalSettings, profile: PostgresProfile) {
    this.#driver = driver;
    this.#guard = guard;
    this.#local = local;
    this.#profile = profile;
    this.#parsersOf = profile;
    this.#applied = new AppliedSettings(profile, (other) => this.#differencesOf(other));
    for (const name of profile.customNames) this.#noteName(name);
  }

  areOf(session: SessionState): boolean {
    return session.profile === this.#parsersOf && this.#applied.areOf(session);
  }

  savepoint(name: string): void {
    this.#atSavepoints.set(name, this.#applied.current);
  }

  rolledBackTo(name: string): void {
    this.#applied.current = this.#atSavepoints.get(name) ?? this.#applied.current;
  }

  /** The scope's rollback does the rest. */
  restoreParsers(): void {
    this.#useParsersOf(this.#profile);
  }

  warnOfOtherUser(context: StatementContext): void {
    const own = this.#profile;
    const profile = context.session.profile as PostgresProfile;
    if (canAssume(own, profile)) return;
    const what = `This instance connects as ${profile.user}, but shares the scope's connection, whose user ${own.user} may not take that role. It has the rights of ${own.user}.`;
    context.warn(sharedSettings(what, `Grant ${profile.user} to ${own.user}`));
  }

  switchTo(session: SessionState): Work<void> {
    this.#useParsersOf(session.profile as PostgresProfile);
    return this.#apply(this.#applied.wantedBy(session));
  }

  /** A superuser stays one, so that no policy hides rows from statements of ours. */
  switchWithMostRights(session: SessionState): Work<void> {
    const { isSuperuser, user } = this.#profile;
    const wanted = this.#applied.wantedBy(session);
    if (!isSuperuser) return this.#apply(wanted);
    return this.#apply(new Map(wanted).set('session_authorization', user).set('role', 'none'));
  }

  *#apply(wanted: Settings<string>): Work<void> {
    const names = this.#applied
      .differingFrom(wanted)
      .filter((name) => this.#valueIn(wanted, name) !== this.#valueIn(this.#applied.current, name));
    if (names.length > 0) {
      // A transaction's local values lie above those of the session.
      yield* this.#local.switchTo(undefined);
      yield* this.#write(names, wanted);
    }
    this.#applied.current = wanted;
  }

  /** Reads what a statement has set for its session. */
  *afterStatement(statement: Statement, effects: readonly Effect[], session: SessionState): Work<void> {
    const named = namesOf(effects, 'sessionSetting');
    const custom = [...named, ...namesOf(effects, 'localSetting')].filter((name) => name.includes('.'));
    for (const connection of [this.#driver, session.connection])
      for (const name of custom) customSettingsOf(connection).add(name);
    if (named.length === 0) return;
    if (named.includes('session_authorization')) named.push('role');
    const profile = session.profile as PostgresProfile;
    const isWide = named.includes('all') || named.includes(COMPUTED);
    const candidates = isWide ? [...profile.settings.keys(), ...this.#local.sessionNames] : named;
    yield* this.#local.switchTo(undefined);
    const rows = yield* this.#guard.query(READ, [candidates.filter((name) => !NOT_SWITCHED.test(name))]);
    const wanted = this.#applied.wantedBy(session);
    for (const row of rows) {
      const name = String(row.name);
      const value = String(row.value);
      const isNamed = named.includes(name) || (named.includes('all') && !IDENTITY.includes(name));
      // RESET has given the default of the pinned connection, which need not be this session's.
      const own = profile !== this.#profile && isNamed && resets(statement) ? this.#resetValue(profile, name) : value;
      const meant = name === 'role' && own === 'none' ? this.#identityOf(profile, 'none').role : own;
      if (value !== this.#valueIn(this.#applied.current, name)) this.#applied.note(name, value);
      if (meant !== this.#valueIn(wanted, name) || named.includes(name)) session.set(name, meant);
    }
  }

  #noteName(name: string): void {
    this.#local.sessionNames.add(name);
    if (name.includes('.')) customSettingsOf(this.#driver).add(name);
  }

  #resetValue(profile: PostgresProfile, name: string): string {
    if (name === 'session_authorization') return this.#identityOf(profile, 'none').user;
    return profile.resetValues.get(name) ?? profile.settings.get(name) ?? '';
  }

  /** A custom setting that has once had a value can only become empty. */
  #valueIn(settings: Settings<string>, name: string): string {
    return settings.get(name) ?? this.#profile.settings.get(name) ?? '';
  }

  *#write(names: readonly string[], wanted: Settings<string>): Work<void> {
    const settings = names.filter((name) => !IDENTITY.includes(name));
    for (const name of settings) this.#noteName(name);
    // The user who logged in has the most rights, so the rest is set as that user.
    const steps = [
      ['session_authorization', null],
      ['role', 'none'],
      ...[...settings, ...IDENTITY].map((name) => [name, this.#valueIn(wanted, name)]),
    ];
    this.#guard.set();
    try {
      yield* this.#driver.query(WRITE, [steps.map(([name]) => name), steps.map(([, value]) => value)]);
    } catch (cause) {
      if (cause instanceof TransactionLost) throw cause;
      this.#guard.fallBack();
      const what = `The scope's connection could not be given the settings of this one: ${messageOf(cause)}. The statement was not sent.`;
      throw new Refusal(sharedSettings(what, 'Give both connections the same'), { cause });
    } finally {
      this.#guard.release();
    }
  }

  /** How the pinned connection stands in for another pool's user with this role. Only a superuser can become that user. */
  #identityOf(other: PostgresProfile, role: string): { user: string; role: string } {
    const own = this.#profile;
    if (own.isSuperuser || own.user === other.user) return { user: other.user, role };
    if (!canAssume(own, other)) return { user: own.user, role: own.settings.get('role') ?? 'none' };
    return { user: own.user, role: role === 'none' ? other.user : role };
  }

  #differencesOf(other: PostgresProfile): Settings<string> {
    const own = this.#profile;
    const { user, role } = this.#identityOf(other, other.settings.get('role') ?? 'none');
    const differences = new Map<string, string>();
    for (const name of new Set([...own.settings.keys(), ...other.settings.keys()])) {
      // Some settings are shown only to a superuser.
      const isComparable = name.includes('.') || (own.settings.has(name) && other.settings.has(name));
      if (isComparable && !NOT_SWITCHED.test(name) && (own.isSuperuser || !own.privileged.has(name)))
        differences.set(name, other.settings.get(name) ?? '');
    }
    differences.set('session_authorization', user).set('role', role);
    return new Map([...differences].filter(([name, value]) => value !== (own.settings.get(name) ?? '')));
  }

  #useParsersOf(profile: PostgresProfile): void {
    if (profile !== this.#parsersOf && this.#driver instanceof NodePostgresDriver) {
      if (this.#parsersOf === this.#profile)
        this.#ownParsers = pickOptions(this.#driver.real, Object.keys(profile.parsers));
      Object.assign(this.#driver.real, profile === this.#profile ? this.#ownParsers : profile.parsers);
    }
    this.#parsersOf = profile;
  }
}
