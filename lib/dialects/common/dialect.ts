import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import type { Statement } from '../../sql/read-sql';
import type { Engine } from '../../sql/syntax';
import type { Call, Driver, Fault, Part } from './driver';
import type { SessionProfile, SessionState } from './session-state';
import type { Difference, StatementInfo } from './statement-info';
import type { Work } from './work';

/** What an engine does with transaction control at the edges. A `Fault` is the error it gives. */
export interface TransactionRules {
  /** After a failed statement, the transaction takes nothing but a rollback. */
  readonly aborted?: Fault;
  readonly snapshotByDefault: boolean;
  /** A failed commit leaves the transaction open. */
  readonly survivesFailedCommit: boolean;
  /** A new savepoint removes an older one of its name, instead of hiding it. */
  readonly replacesSavepoints: boolean;
  /** A text of several statements runs as one transaction. */
  readonly scriptsAreAtomic: boolean;
  /** A rollback also undoes what the transaction has set for the session. */
  readonly rollsBackSettings: boolean;
  /** `set transaction` applies to the `current` transaction, or to the next; then it is this error inside one. */
  readonly setTransaction: 'current' | Fault;
  readonly beginInside: 'ignore' | 'commit' | Fault;
  readonly savepointOutside: 'ignore' | 'begin' | Fault;
  endOutside(type: 'commit' | 'rollback', chain: boolean): Fault | undefined;
  unknownSavepoint(name: string, type: 'release' | 'rollbackTo', inTransaction: boolean): Fault;
}

/** Where a statement stands among the application's transactions. */
export interface StatementContext {
  readonly session: SessionState;
  /** Identifies the statement's transaction; `undefined` for an autocommit statement, which commits by itself. */
  readonly transaction: object | undefined;
  /** When its transaction's BEGIN ran, by `realNow()`. */
  readonly beganAt: number | undefined;
  /** The scope has asked for a clock that stands still. */
  readonly frozenClock: boolean;
  readonly readOnly: boolean;
  /** Work of others lies above the transaction's last savepoint, so a failure must not fall back to that. */
  readonly shared: boolean;
  /** Tables with uncommitted changes of other transactions, whose deferred checks are not due. */
  readonly othersTables: ReadonlySet<string>;
  /** Nothing has been done on the connection yet that a rollback would undo. */
  readonly pristine: boolean;
  /** Registers, once for each key, how to put back what a rollback leaves. */
  onScopeEnd(key: string, undo: () => Work<unknown>): void;
  undoes(key: string): boolean;
  warn(difference: Difference): void;
}

/** How tables lead to each other. `body` is SQL, in which table and routine names are looked for. */
export interface Dependency {
  kind: 'view' | 'routine' | 'trigger' | 'reference' | 'cascade';
  /** The view or routine; the table with the trigger; the referenced table. */
  name: string;
  /** For a reference, the referencing table. */
  body: string;
}

/** The scope's real transaction on one connection. */
export interface OuterTransaction {
  /** Resolves to a difference if sequences could not be reset. */
  begin(resetSequences: boolean): Work<Difference | undefined>;
  /** Resolves to a difference if something could not be undone. */
  rollback(): Work<Difference | undefined>;
  /** For a scope inside a scope. */
  resetSequences(): Work<Difference | undefined>;
  savepoint(name: string, transaction: object | undefined): Work<void>;
  release(name: string): Work<void>;
  rollbackTo(name: string, transaction: object | undefined): Work<void>;
  /** Gives the connection a session's settings and at least its rights, for statements of ours. `run` and `commit` do so themselves. */
  activate(session: SessionState): Work<void>;
  run(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown>;
  /** Does what a real commit does besides keeping the rows. Throws the engine's error if the commit would fail. */
  commit(context: StatementContext): Work<void>;
  /** Drops what is known about a transaction that was rolled back. */
  forget(transaction: object): Work<void>;
  dependencies(): Work<Dependency[]>;
}

/** The engine has ended the scope's transaction, or the connection is gone. */
export class TransactionLost extends Error {}

/** Thrown for a certain difference that shows only on the connection. */
export class Refusal extends Error {
  constructor(
    readonly difference: Difference,
    options?: ErrorOptions,
  ) {
    super(difference.what, options);
  }
}

export interface DatabaseIdentity<Profile extends SessionProfile = SessionProfile> {
  /** Equal for the same database on the same server; `undefined` if no other pool can reach it. */
  readonly database: string | undefined;
  /** The database has a name, since pools can share it, but has no second connection. */
  readonly isPrivate?: boolean;
  readonly profile: Profile;
}

export interface Dialect<D extends Driver = Driver, Profile extends SessionProfile = SessionProfile> {
  readonly engine: Engine;
  readonly rules: TransactionRules;
  /** One transaction at a time can write to a database. */
  readonly singleWriter: boolean;
  describe(statement: Statement): StatementInfo;
  driver(client: KnexClient, connection: KnexConnection): D;
  /** `afterCreate` has the texts and values that the pool's hook of that name has sent. */
  identify(driver: D, client: KnexClient, afterCreate: readonly string[]): Work<DatabaseIdentity<Profile>>;
  /** Whether the first pool's connection could do more of the work of both, and so is the better one to pin. */
  hasMoreRights(profile: Profile, other: Profile): boolean;
  outerTransaction(driver: D, profile: Profile): OuterTransaction;
  /** Rows returned or changed, from what knex's dialect resolved to. */
  rowCount(response: unknown): number | undefined;
}
