import { messageOf } from '../../support/errors';
import {
  type Dependency,
  type OuterTransaction,
  Refusal,
  type StatementContext,
  TransactionLost,
} from '../common/dialect';
import type { Call, Driver, Part } from '../common/driver';
import { type SessionState, sharedSettings } from '../common/session-state';
import { needsRealCommit, type StatementInfo } from '../common/statement-info';
import { now, type Work } from '../common/work';
import { Attachments } from './attachments';
import { DeferredKeys } from './deferred-keys';
import { BROKEN_KEY, ForeignKeySwitch, stillOn } from './foreign-key-switch';
import { LastRowid } from './last-rowid';
import type { SqliteProfile } from './profile';
import { attaches } from './statement-info';
import { isOn, type Pragma, pragmaOf } from './pragmas';
import { Settings } from './settings';

const GUARD = 'knex_sandbox_guard';
const ONLY_IN_A_TRANSACTION = /(?:within|inside) a transaction|database \S+ is locked/;
const MISSING_CODE = /no such (?:function|collation sequence|module)/;

const DEPENDENCIES = `select type as kind, tbl_name as name, sql as body from sqlite_master where type in ('view', 'trigger')
  union all select iif(k.on_delete in ('NO ACTION', 'RESTRICT') and k.on_update in ('NO ACTION', 'RESTRICT'), 'reference', 'cascade'), k."table", t.name
  from sqlite_master t, pragma_foreign_key_list(t.name) k where t.type = 'table'`;

/** A failed statement undoes only itself here, so autocommit statements need a savepoint only for deferred foreign keys. */
export class SqliteTransaction implements OuterTransaction {
  readonly #driver: Driver;
  readonly #keys: DeferredKeys;
  readonly #switch: ForeignKeySwitch;
  readonly #settings: Settings;
  readonly #attachments: Attachments;
  readonly #profile: SqliteProfile;
  readonly #lastRowid: LastRowid;
  #deferNext = false;

  constructor(driver: Driver, profile: SqliteProfile) {
    this.#profile = profile;
    this.#lastRowid = new LastRowid(driver);
    this.#driver = driver;
    this.#keys = new DeferredKeys(driver);
    this.#switch = new ForeignKeySwitch(driver, this.#keys, profile);
    this.#settings = new Settings(driver, profile);
    this.#attachments = new Attachments(driver);
  }

  *begin(): Work<undefined> {
    yield* this.#driver.query('begin');
  }

  *rollback(): Work<undefined> {
    yield* this.#driver.query('rollback');
    yield* this.#settings.afterRollback();
    yield* this.#attachments.afterRollback();
  }

  /** `sqlite_sequence` is a table like any other, so ids start over by themselves. */
  resetSequences(): Work<undefined> {
    return now(() => undefined);
  }

  savepoint(name: string): Work<void> {
    return this.#ours(`savepoint ${name}`);
  }

  release(name: string): Work<void> {
    return this.#ours(`release ${name}`);
  }

  rollbackTo(name: string): Work<void> {
    this.#keys.noteRollback();
    return this.#ours(`rollback to ${name}`);
  }

  *activate(session: SessionState): Work<void> {
    if (!this.#settings.areOf(session)) yield* this.#settings.switchTo(session);
  }

  *run(call: Call, given: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    const { statement } = info;
    const { session } = context;
    const { attachments } = session.profile as SqliteProfile;
    if (!this.#settings.areOf(session)) yield* this.#settings.switchTo(session);
    if (!this.#switch.isOf(session)) yield* this.#switch.switchTo(context);
    if (session.profile !== this.#profile && attachments.size > 0)
      yield* this.#attachments.include(attachments, context);
    const text = this.#lastRowid.concerns(statement) ? yield* this.#lastRowid.textFor(statement, session) : undefined;
    const part = text === undefined ? given : { text, bindings: (given ?? call).bindings };
    const pragma = statement.verb === 'other' ? pragmaOf(statement) : undefined;
    if (pragma) return yield* this.#pragma(pragma, call, part, info, context);
    if (attaches(statement)) yield* this.#attachments.protect(context);
    const deferAll = this.#deferNext;
    this.#deferNext = false;
    const owner = context.transaction ?? {};
    if (deferAll && !this.#switch.isOff) yield* this.#startDeferring(owner);
    try {
      return yield* info.changes === 'nothing'
        ? this.#send(call, part, info, context)
        : this.#write(call, part, info, context, owner);
    } finally {
      if (deferAll && !context.transaction) yield* this.forget(owner);
    }
  }

  *#pragma(
    pragma: Pragma,
    call: Call,
    part: Part | undefined,
    info: StatementInfo,
    context: StatementContext,
  ): Work<unknown> {
    const { name, kind, value } = pragma;
    if (name === 'foreign_keys') return yield* this.#switch.run(call, value, context);
    const imitated = kind === 'storage' && (yield* this.#settings.imitate(call, pragma, context));
    if (imitated) return imitated[0];
    if (value !== undefined) {
      if (name === 'defer_foreign_keys') return yield* this.#deferAll(call, isOn(value), context);
      if (kind === 'lasting')
        return yield* this.#settings.set(pragma, context.session, this.#send(call, part, info, context));
      if (kind === 'stored' && !this.#settings.hasJournal) yield* this.#settings.ensureJournal();
    }
    return yield* this.#send(call, part, info, context);
  }

  *#write(
    call: Call,
    part: Part | undefined,
    info: StatementInfo,
    context: StatementContext,
    owner: object,
  ): Work<unknown> {
    if (!this.#settings.hasJournal) yield* this.#settings.ensureJournal();
    this.#switch.warnIfUnmet(context);
    if (this.#switch.isOff) {
      yield* this.#switch.refuseActions(info.statement);
      return yield* this.#send(call, part, info, context);
    }
    const risk = yield* this.#keys.watch(owner, info.statement, context);
    if (!risk && !this.#keys.defersAll(owner)) return yield* this.#send(call, part, info, context);
    const isAutocommit = context.transaction === undefined;
    if (isAutocommit) yield* this.savepoint(GUARD);
    let result: unknown;
    let failure: unknown;
    try {
      result = yield* this.#send(call, part, info, context);
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      // OR FAIL keeps what it has written so far.
      failure = error;
    }
    yield* this.#keys.noteWrite(owner, failure ? undefined : risk);
    const violation = isAutocommit ? yield* this.#keys.check(owner) : undefined;
    if (violation) yield* this.rollbackTo(GUARD);
    if (isAutocommit) yield* this.release(GUARD);
    if (violation ?? failure) throw violation ?? failure;
    return result;
  }

  *commit({ transaction }: StatementContext): Work<void> {
    const violation = yield* this.#keys.check(transaction as object);
    if (violation) throw violation;
    yield* this.forget(transaction as object);
  }

  *forget(transaction: object): Work<void> {
    if (this.#keys.defersAll(transaction) && !this.#switch.isOff) yield* this.#ours('pragma defer_foreign_keys = off');
  }

  *dependencies(): Work<Dependency[]> {
    return (yield* this.#driver.query(DEPENDENCIES)) as unknown as Dependency[];
  }

  /** `pragma defer_foreign_keys` lasts until the end of the current transaction, or else of the next. */
  *#deferAll(call: Call, on: boolean, { transaction }: StatementContext): Work<unknown> {
    this.#deferNext = on && !transaction;
    if (on && transaction && !this.#switch.isOff) yield* this.#startDeferring(transaction);
    else if (transaction) yield* this.forget(transaction);
    return call.acknowledge('PRAGMA');
  }

  *#startDeferring(transaction: object): Work<void> {
    yield* this.#keys.watchAll(transaction);
    yield* this.#ours('pragma defer_foreign_keys = on');
  }

  *#send(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    if (info.statement.verb === 'schema' || attaches(info.statement)) this.#keys.noteChange();
    try {
      return yield* call.send(part);
    } catch (error) {
      if (yield* this.#hasEnded()) throw new TransactionLost('', { cause: error });
      throw this.#refusalFor(error, context) ?? error;
    }
  }

  /** For an error that comes only of being in a scope. */
  #refusalFor(cause: unknown, { transaction, session }: StatementContext): Refusal | undefined {
    const message = messageOf(cause);
    if (
      session.profile !== this.#profile &&
      (session.profile as SqliteProfile).hasAfterCreate &&
      MISSING_CODE.test(message)
    ) {
      const what = `The scope's connection is another instance's, and lacks what this one's afterCreate may have registered: ${message}.`;
      return new Refusal(sharedSettings(what, 'Register it in both instances'), { cause });
    }
    if (this.#switch.isOff && BROKEN_KEY.test(message)) return stillOn(`this failed: ${message}`, { cause });
    const isOurs =
      (!transaction && ONLY_IN_A_TRANSACTION.test(message)) ||
      (this.#attachments.areOverdue && message.includes('already in use'));
    return isOurs
      ? new Refusal(needsRealCommit(`SQLite refuses this inside the scope's transaction: ${message}.`), { cause })
      : undefined;
  }

  /** ON CONFLICT ROLLBACK, RAISE(ROLLBACK) and a full disk end the transaction. Only then can another begin. */
  *#hasEnded(): Work<boolean> {
    try {
      yield* this.#driver.query('begin');
      return true;
    } catch (error) {
      return !/within a transaction/.test(messageOf(error));
    }
  }

  *#ours(sql: string): Work<void> {
    try {
      yield* this.#driver.query(sql);
    } catch (cause) {
      throw new TransactionLost('', { cause });
    }
  }
}
