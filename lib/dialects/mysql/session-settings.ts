import { messageOf } from '../../support/errors';
import { headOf } from '../../sql/tokens';
import { Refusal } from '../common/dialect';
import {
  AppliedSettings,
  NO_SETTINGS,
  type SessionState,
  type Settings,
  sharedSettings,
} from '../common/session-state';
import type { StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';
import { type Assignment, assignmentsOf, outputsOf } from './assignments';
import type { MysqlConnection, MysqlDriver } from './mysql-driver';
import type { MysqlProfile } from './profile';
import { readsDiagnostics } from './statement-info';
import { readVariable, writeVariables } from './variables';

/** A value is read only when it is about to be replaced, since asking would spoil ROW_COUNT() and SHOW WARNINGS. */
interface Value {
  sql: string | undefined;
}

/** Variables that report a changing value until they are set, so that only DEFAULT puts them back. */
const RUNNING = new Set(['@@timestamp', '@@insert_id']);

/** Gives the pinned connection each session's variables, role and database, and at the end its own again. */
export class SessionSettings {
  readonly #driver: MysqlDriver;
  readonly #profile: MysqlProfile;
  readonly #applied: AppliedSettings<Value, MysqlProfile>;
  /** What the connection had before the scope; `undefined` for a name that the server does not know. */
  readonly #original = new Map<string, string | undefined>();
  readonly #ownConfig: MysqlConnection['config'];
  #optionsOf: MysqlProfile;

  constructor(driver: MysqlDriver, profile: MysqlProfile) {
    this.#driver = driver;
    this.#profile = profile;
    this.#optionsOf = profile;
    this.#ownConfig = driver.real.config;
    this.#applied = new AppliedSettings(profile, (other) => this.#differencesOf(other));
  }

  areOf(session: SessionState): boolean {
    return session.profile === this.#optionsOf && this.#applied.areOf(session);
  }

  *switchTo(session: SessionState): Work<void> {
    this.#useOptionsOf(session.profile as MysqlProfile);
    try {
      yield* this.#write(this.#applied.wantedBy(session));
    } catch (cause) {
      const what = `The scope's connection could not be given the settings of this one: ${messageOf(cause)}. The statement was not sent.`;
      throw new Refusal(sharedSettings(what, 'Give both connections the same'), { cause });
    }
  }

  *restore(): Work<void> {
    this.#useOptionsOf(this.#profile);
    yield* this.#write(NO_SETTINGS);
  }

  /** Before a statement that may set something for its session. */
  *noteStatement(info: StatementInfo, session: SessionState): Work<void> {
    const { tokens } = info.statement;
    if (headOf(tokens, 1) === 'use') yield* this.#note('database', undefined, session, true);
    if (headOf(tokens, 2) === 'set role') yield* this.#note('role', undefined, session, true);
    for (const assignment of [...assignmentsOf(tokens), ...outputsOf(tokens)])
      yield* this.noteAssignment(assignment, session, !readsDiagnostics(info));
  }

  noteAssignment({ kind, name, value }: Assignment, session: SessionState, mayAsk = true): Work<void> {
    if (kind === 'user') return this.#note(`@${name}`, undefined, session, mayAsk);
    const runsAgain = RUNNING.has(`@@${name}`) && /^(?:default|0)$/.test(value[0]?.value ?? '');
    return this.#note(`@@${name}`, runsAgain ? 'default' : undefined, session, true);
  }

  *#note(name: string, sql: string | undefined, session: SessionState, mayAsk: boolean): Work<void> {
    // If the server does not know the name, the application's own statement is about to find that out.
    if ((yield* this.#present(name, mayAsk)) === undefined) return;
    const value = { sql };
    session.set(name, value);
    this.#applied.note(name, value);
  }

  /** The value that the connection has, which from now on is known. Without asking, a user variable counts as null. */
  *#present(name: string, mayAsk = true): Work<string | undefined> {
    const applied = this.#applied.current.get(name);
    if (applied?.sql !== undefined) return applied.sql;
    if (!applied && this.#original.has(name)) return this.#original.get(name);
    const sql = mayAsk ? yield* readVariable(this.#driver, name) : 'null';
    if (applied) applied.sql = sql;
    else this.#original.set(name, sql !== undefined && RUNNING.has(name) ? 'default' : sql);
    return sql;
  }

  *#write(wanted: Settings<Value>): Work<void> {
    const changes: [string, string][] = [];
    for (const name of this.#applied.differingFrom(wanted)) {
      const present = yield* this.#present(name);
      const sql = wanted.get(name)?.sql ?? this.#original.get(name);
      if (present !== undefined && sql !== undefined && sql !== present) changes.push([name, sql]);
    }
    yield* writeVariables(this.#driver, changes);
    if (changes.some(([name]) => name === 'database')) this.#driver.hiddenWork.forget();
    this.#applied.current = wanted;
  }

  #differencesOf({ variables, privileges }: MysqlProfile): Settings<Value> {
    const own = this.#profile.variables;
    const differences = new Map<string, Value>();
    for (const name of new Set([...own.keys(), ...variables.keys()])) {
      const sql = variables.get(name) ?? (/^@(?!@)/.test(name) ? 'null' : undefined);
      if (sql !== undefined && sql !== own.get(name)) differences.set(name, { sql });
    }
    // A role is granted to a user.
    if (privileges.user !== this.#profile.privileges.user) differences.delete('role');
    return differences;
  }

  /** A pool of the driver's own gives all its connections one config object, so that is replaced and not changed. */
  #useOptionsOf(profile: MysqlProfile): void {
    const own = this.#ownConfig;
    if (own && profile !== this.#optionsOf) {
      this.#driver.real.config =
        profile === this.#profile ? own : Object.assign(Object.create(own) as object, own, profile.options);
    }
    this.#optionsOf = profile;
  }
}
