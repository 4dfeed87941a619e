import { schemaGeneration } from '../../intercept/schema-generation';
import { hasKeywords, keywordAt } from '../../sql/tokens';
import { realNow } from '../../support/real-time';
import { type Dependency, type OuterTransaction, type StatementContext, TransactionLost } from '../common/dialect';
import type { Call, Part } from '../common/driver';
import type { SessionState } from '../common/session-state';
import type { Difference, StatementInfo } from '../common/statement-info';
import { now, type Work } from '../common/work';
import type { Catalog } from './catalog';
import { Clock } from './clock/clock';
import { runsItsText } from './clock/clock-schema';
import { DeferredChecks } from './deferred-checks';
import { type Effect, has } from './effects';
import { failureOf } from './failures';
import { Guard } from './guard';
import { LocalObjects } from './local-objects';
import { LocalSettings } from './local-settings';
import type { PgDriver } from './pg-driver';
import type { PostgresProfile } from './profile';
import { SessionFunctions } from './session-functions';
import { SessionSettings } from './session-settings';
import { describePostgres, NOTIFY, outsideBlock } from './statement-info';
import { raiseSequences, resetSequences } from './sequences';
import { preparedText, protectSession } from './session-state';
import { effectsOf, effectsOfSource } from './statement-effects';
import { Timeouts } from './timeouts';

/** The scope's transaction. It does for the application's commits what RELEASE SAVEPOINT leaves out. */
export class PostgresTransaction implements OuterTransaction {
  readonly #driver: PgDriver;
  readonly #catalog: Catalog;
  readonly #guard: Guard;
  readonly #checks: DeferredChecks;
  readonly #settings: LocalSettings;
  readonly #sessions: SessionSettings;
  readonly #functions: SessionFunctions;
  readonly #objects: LocalObjects;
  readonly #clock: Clock;
  readonly #timeouts: Timeouts;
  /** The schema generation that the catalog was read in; `undefined` once this connection may have changed it. */
  #catalogGeneration: number | undefined;
  #changedSchema = false;
  #lastSavepoint = '';
  /** The savepoint at which sequences were last reset. Rows that an earlier one brings back were not counted. */
  #resetAt: string | undefined;

  constructor(driver: PgDriver, profile: PostgresProfile) {
    this.#driver = driver;
    this.#catalog = driver.catalog;
    this.#guard = new Guard(driver);
    this.#checks = new DeferredChecks(this.#guard, driver.catalog);
    this.#timeouts = new Timeouts(driver);
    this.#settings = new LocalSettings(this.#guard.query, () => this.#timeouts.afterSettingsChange());
    this.#clock = new Clock(this.#guard);
    this.#sessions = new SessionSettings(driver, this.#guard, this.#settings, profile);
    this.#functions = new SessionFunctions(driver);
    this.#objects = new LocalObjects(this.#guard);
  }

  *begin(reset: boolean): Work<Difference | undefined> {
    // Whatever the defaults are, an autocommit statement sees all commits, and its connection is not in a transaction.
    this.#driver.defer('begin isolation level read committed, read write');
    this.#timeouts.begin();
    return reset ? yield* resetSequences(this.#guard.query) : undefined;
  }

  *rollback(): Work<undefined> {
    this.#sessions.restoreParsers();
    this.#guard.forget();
    yield* this.#driver.rollback();
    if (this.#resetAt !== undefined) yield* raiseSequences(this.#guard.query);
  }

  resetSequences(): Work<Difference | undefined> {
    this.#resetAt = this.#lastSavepoint;
    return resetSequences(this.#guard.query);
  }

  *savepoint(name: string, transaction: object | undefined): Work<void> {
    // A rollback brings back the settings of this moment, so they must be the owner's.
    yield* this.#settings.switchTo(transaction);
    if (transaction) this.#settings.savepoint(name, transaction);
    this.#guard.release();
    this.#driver.defer(`savepoint ${name}`);
    this.#clock.savepoint(name);
    this.#sessions.savepoint(name);
    this.#lastSavepoint = name;
  }

  release(name: string): Work<void> {
    return now(() => {
      this.#guard.forget();
      this.#driver.defer(`release ${name}`);
    });
  }

  *rollbackTo(name: string, transaction: object | undefined): Work<void> {
    yield* this.#settings.switchTo(transaction);
    this.#guard.forget();
    if (this.#changedSchema) this.#catalogGeneration = undefined;
    // Sent at once, since other connections may be waiting for the locks.
    yield* this.#driver.ours(`rollback to ${name}`);
    this.#sessions.rolledBackTo(name);
    this.#clock.rolledBackTo(name);
    yield* this.#timeouts.afterSettingsChange();
    if (transaction) this.#settings.rolledBackTo(name, transaction);
    else if ((this.#resetAt ?? name) !== name) yield* raiseSequences(this.#guard.query);
  }

  activate(session: SessionState): Work<void> {
    return this.#sessions.switchWithMostRights(session);
  }

  run(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    this.#sessions.warnOfOtherUser(context);
    return this.#functions.concerns(info, context.session)
      ? this.#runEdited(call, part, info, context)
      : this.#run(call, part, info, context);
  }

  *#runEdited(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    const { bindings } = part ?? call;
    const edited = yield* this.#functions.edit(info.statement, bindings, context.session);
    if (!edited) return yield* this.#run(call, part, info, context);
    const own = { text: edited.text, bindings };
    return yield* this.#run(call, own, describePostgres(edited), context);
  }

  *#run(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    if (!this.#sessions.areOf(context.session)) yield* this.#sessions.switchTo(context.session);
    if (!this.#settings.areOf(context.transaction)) yield* this.#settings.switchTo(context.transaction);
    if (info.changes === 'nothing') {
      if (this.#catalogIsStale && !context.frozenClock && this.#catalog.mayReachClock(info.statement))
        yield* this.#refreshCatalog();
      return yield* this.#send(call, part, info, context);
    }
    if (context.transaction) return yield* this.#change(call, part, info, context, context.transaction);

    const { tokens } = info.statement;
    const first = keywordAt(tokens, 0);
    if (first === 'lock') throw this.#driver.error(outsideBlock('LOCK TABLE'));
    if (first === 'declare' && !hasKeywords(tokens, 'with', 'hold'))
      throw this.#driver.error(outsideBlock('DECLARE CURSOR'));
    const transaction = {};
    try {
      const result = yield* this.#change(call, part, info, context, transaction);
      yield* this.#finish(transaction);
      return result;
    } catch (error) {
      if (!(error instanceof TransactionLost)) yield* this.#timeouts.afterSettingsChange();
      throw error;
    } finally {
      this.#settings.forget(transaction);
    }
  }

  *commit(context: StatementContext): Work<void> {
    const transaction = context.transaction as object;
    const written = this.#checks.take(transaction);
    if (written) yield* this.#sessions.switchTo(context.session);
    yield* this.#settings.switchTo(transaction);
    this.#timeouts.warnIfExceeded(context.beganAt as number, context);
    if (written) {
      this.#guard.release();
      if (this.#catalog.deferral === 'mixed') this.#clock.beforeCommit(context);
      yield* this.#check(written, context);
    }
    yield* this.#finish(transaction);
  }

  forget(transaction: object): Work<void> {
    return now(() => {
      this.#settings.forget(transaction);
      this.#checks.take(transaction);
    });
  }

  dependencies(): Work<Dependency[]> {
    return this.#catalog.dependencies();
  }

  /** Runs a statement of ours, whose triggers take the SQL literal `time` for the present. */
  *runAtTime(time: string, sql: string): Work<void> {
    if (this.#catalogIsStale) yield* this.#refreshCatalog();
    const schema = this.#catalog.clock ?? (yield* this.#catalog.readClock());
    yield* this.#clock.at(time, sql, schema, this.#driver.query(sql));
  }

  /** Sends a statement that may change something, and notes what its transaction's commit will have to do. */
  *#change(
    call: Call,
    part: Part | undefined,
    info: StatementInfo,
    context: StatementContext,
    transaction: object,
  ): Work<unknown> {
    const { statement } = info;
    const first = keywordAt(statement.tokens, 0);
    if (this.#catalogIsStale) {
      this.#guard.release();
      yield* this.#refreshCatalog();
    }
    const effects =
      first === 'execute'
        ? yield* this.#effectsOfExecute(info)
        : effectsOf(info, call.bindings, this.#catalog.routines);
    const isNotable = effects.length > 0 || first === 'prepare';
    const objects = isNotable ? yield* this.#prepareFor(call, info, effects, context, transaction) : undefined;

    const result = yield* this.#send(call, part, info, context);

    if (has(effects, 'schemaChange') || (info.changes === 'maybe' && has(effects, 'dynamicSql'))) {
      this.#catalogGeneration = undefined;
      this.#changedSchema = true;
    }
    if (info.changes !== 'session' || first === 'fetch' || has(effects, 'constraintModes')) {
      if (context.transaction) this.#checks.note(transaction, statement.written, effects);
      // Still inside the guard, so that a failed check takes the statement with it.
      else yield* this.#check(statement.written, context);
    }
    if (objects) yield* this.#objects.after(transaction, effects, objects);
    if (!isNotable) return result;
    yield* this.#settings.afterStatement(transaction, effects);
    yield* this.#timeouts.afterStatement(effects);
    yield* this.#sessions.afterStatement(statement, effects, context.session);
    return result;
  }

  *#effectsOfExecute({ statement }: StatementInfo): Work<readonly Effect[]> {
    const text = yield* preparedText(this.#guard.query, statement.tokens[1]?.value ?? '');
    return effectsOfSource(text ?? '', this.#catalog.routines);
  }

  *#prepareFor(
    call: Call,
    { statement }: StatementInfo,
    effects: readonly Effect[],
    context: StatementContext,
    transaction: object,
  ): Work<Set<string> | undefined> {
    if (has(effects, 'notify')) context.warn(NOTIFY);
    if (statement.verb === 'schema') yield* this.#clock.restoreRoutines();
    this.#checks.noteRoles(effects);
    this.#timeouts.beforeStatement(effects);
    yield* protectSession(this.#guard.query, statement, effects, context);
    yield* this.#settings.beforeStatement(transaction, effects, () => [
      ...this.#catalog.settingsRead,
      ...call.bindings,
      ...statement.tokens.map(({ value }) => value),
    ]);
    return yield* this.#objects.before(effects);
  }

  *#send(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    const { statement, changes } = info;
    if (!this.#catalog.clock && !context.frozenClock && runsItsText(statement)) yield* this.#catalog.readClock();
    const schema = context.frozenClock ? undefined : this.#catalog.clock;
    const timing = this.#clock.concerns(call, info, schema, context)
      ? yield* this.#clock.prepare(call, info, schema, context, this.#catalog.deferral === 'mixed')
      : undefined;
    const isAutocommit = context.transaction === undefined;
    const sentAt = realNow();
    const onlyReads =
      changes === 'nothing' && !context.readOnly && !this.#catalogIsStale && !this.#catalog.readsMayWrite;
    if (isAutocommit || context.shared || context.readOnly || timing?.edited) this.#guard.set(onlyReads);
    else this.#guard.release();
    // Read-only mode ends with the guard, so other transactions can still write.
    if (context.readOnly) this.#driver.defer('set transaction read only');
    let result: unknown;
    try {
      result = yield* timing ? this.#clock.send(call, part, statement, timing, context) : call.send(part);
    } catch (error) {
      this.#guard.fallBack();
      throw failureOf(error, statement, isAutocommit, part && call.sql);
    }
    if (this.#driver.hasLeftTransaction) throw new TransactionLost();
    if (isAutocommit) this.#timeouts.warnIfExceeded(sentAt, context);
    return result;
  }

  get #catalogIsStale(): boolean {
    return this.#catalogGeneration !== schemaGeneration();
  }

  *#refreshCatalog(): Work<void> {
    const generation = schemaGeneration();
    yield* this.#clock.restoreRoutines();
    yield* this.#catalog.refresh();
    yield* this.#checks.afterSchemaChange();
    this.#catalogGeneration = generation;
  }

  *#check(written: readonly string[], context: StatementContext): Work<void> {
    if (this.#catalogIsStale) yield* this.#refreshCatalog();
    try {
      yield* this.#checks.run(written, context);
    } catch (error) {
      if (this.#changedSchema) this.#catalogGeneration = undefined;
      this.#clock.restoreTexts(error);
      throw error;
    }
  }

  *#finish(transaction: object): Work<void> {
    yield* this.#settings.commit(transaction);
    yield* this.#objects.commit(transaction, this.#checks.isIdle);
  }
}
