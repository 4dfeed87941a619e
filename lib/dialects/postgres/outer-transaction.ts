import { schemaGeneration } from '../../intercept/schema-generation';
import { hasKeywords, keywordAt } from '../../sql/tokens';
import { type Dependency, type OuterTransaction, type Standing, TransactionLost } from '../dialect';
import type { Call, Part } from '../driver';
import type { Difference, Plan } from '../plan';
import { now, type Work } from '../work';
import type { Catalog } from './catalog';
import { DeferredChecks } from './deferred-checks';
import { type Effect, has } from './effects';
import { failureOf } from './failures';
import { Guard } from './guard';
import { LocalObjects } from './local-objects';
import { LocalSettings } from './local-settings';
import type { PgDriver } from './pg-driver';
import { NOTIFY, outsideBlock } from './plan';
import { raiseSequences, resetSequences } from './sequences';
import { preparedText, protectSession } from './session-state';
import { effectsOf, effectsOfSource } from './statement-effects';

/** The scope's transaction. It does for the application's commits what RELEASE SAVEPOINT leaves out. */
export class PostgresTransaction implements OuterTransaction {
  readonly #driver: PgDriver;
  readonly #catalog: Catalog;
  readonly #guard: Guard;
  readonly #checks: DeferredChecks;
  readonly #settings: LocalSettings;
  readonly #objects: LocalObjects;
  /** The schema generation that the catalog was read in; `undefined` once this connection may have changed it. */
  #catalogGeneration: number | undefined;
  #changedSchema = false;
  #lastSavepoint = '';
  /** The savepoint at which sequences were last reset. Rows that an earlier one brings back were not counted. */
  #resetAt: string | undefined;

  constructor(driver: PgDriver, catalog: Catalog) {
    this.#driver = driver;
    this.#catalog = catalog;
    this.#guard = new Guard(driver);
    this.#checks = new DeferredChecks(this.#guard, catalog);
    this.#settings = new LocalSettings(this.#guard.query);
    this.#objects = new LocalObjects(this.#guard);
  }

  *begin(reset: boolean): Work<Difference | undefined> {
    // Whatever the defaults are, a lone statement sees all commits, and its connection is not in a transaction.
    this.#driver.defer('begin isolation level read committed');
    this.#driver.defer('set local idle_in_transaction_session_timeout = 0');
    return reset ? yield* resetSequences(this.#guard.query) : undefined;
  }

  *rollback(): Work<undefined> {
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
    if (transaction) this.#settings.rolledBackTo(name, transaction);
    else if ((this.#resetAt ?? name) !== name) yield* raiseSequences(this.#guard.query);
  }

  *run(call: Call, part: Part | undefined, plan: Plan, standing: Standing): Work<unknown> {
    if (!this.#settings.areOf(standing.transaction)) yield* this.#settings.switchTo(standing.transaction);
    if (plan.changes === 'nothing') return yield* this.#send(call, part, plan, standing);
    if (standing.transaction) return yield* this.#change(call, part, plan, standing, standing.transaction);

    const { tokens } = plan.statement;
    const first = keywordAt(tokens, 0);
    if (first === 'lock') throw this.#driver.error(outsideBlock('LOCK TABLE'));
    if (first === 'declare' && !hasKeywords(tokens, 'with', 'hold'))
      throw this.#driver.error(outsideBlock('DECLARE CURSOR'));
    const transaction = {};
    try {
      const result = yield* this.#change(call, part, plan, standing, transaction);
      yield* this.#finish(transaction);
      return result;
    } finally {
      this.#settings.forget(transaction);
    }
  }

  *commit(standing: Standing): Work<void> {
    const transaction = standing.transaction as object;
    const written = this.#checks.take(transaction);
    yield* this.#settings.switchTo(transaction);
    if (written) {
      this.#guard.release();
      yield* this.#check(written, standing);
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

  /** Sends a statement that may change something, and notes what its transaction's commit will have to do. */
  *#change(call: Call, part: Part | undefined, plan: Plan, standing: Standing, transaction: object): Work<unknown> {
    const { statement } = plan;
    const first = keywordAt(statement.tokens, 0);
    if (this.#catalogIsStale) {
      this.#guard.release();
      yield* this.#refreshCatalog();
    }
    const effects =
      first === 'execute'
        ? yield* this.#effectsOfExecute(plan)
        : effectsOf(plan, call.bindings, this.#catalog.routines);
    const isNotable = effects.length > 0 || first === 'prepare';
    const objects = isNotable ? yield* this.#prepareFor(call, plan, effects, standing, transaction) : undefined;

    const result = yield* this.#send(call, part, plan, standing);

    if (has(effects, 'schemaChange') || (plan.changes === 'maybe' && has(effects, 'dynamicSql'))) {
      this.#catalogGeneration = undefined;
      this.#changedSchema = true;
    }
    if (plan.changes !== 'session' || first === 'fetch' || has(effects, 'constraintModes')) {
      if (standing.transaction) this.#checks.note(transaction, statement.written, effects);
      // Still inside the guard, so that a failed check takes the statement with it.
      else yield* this.#check(statement.written, standing);
    }
    if (objects) yield* this.#objects.after(transaction, effects, objects);
    if (isNotable) yield* this.#settings.afterStatement(transaction, effects);
    return result;
  }

  *#effectsOfExecute({ statement }: Plan): Work<readonly Effect[]> {
    const text = yield* preparedText(this.#guard.query, statement.tokens[1]?.value ?? '');
    return effectsOfSource(text ?? '', this.#catalog.routines);
  }

  *#prepareFor(
    call: Call,
    { statement }: Plan,
    effects: readonly Effect[],
    standing: Standing,
    transaction: object,
  ): Work<Set<string> | undefined> {
    if (has(effects, 'notify')) standing.warn(NOTIFY);
    this.#checks.noteRoles(effects);
    yield* protectSession(this.#guard.query, statement, effects, standing);
    yield* this.#settings.beforeStatement(transaction, effects, () => [
      ...this.#catalog.settingsRead,
      ...call.bindings,
      ...statement.tokens.map(({ value }) => value),
    ]);
    return yield* this.#objects.before(effects);
  }

  *#send(call: Call, part: Part | undefined, { statement, changes }: Plan, standing: Standing): Work<unknown> {
    const lone = standing.transaction === undefined;
    const onlyReads =
      changes === 'nothing' && !standing.readOnly && !this.#catalogIsStale && !this.#catalog.readsMayWrite;
    if (lone || standing.shared || standing.readOnly) this.#guard.set(onlyReads);
    else this.#guard.release();
    // Read-only mode ends with the guard, so other transactions can still write.
    if (standing.readOnly) this.#driver.defer('set transaction read only');
    let result: unknown;
    try {
      result = yield* call.send(part);
    } catch (error) {
      this.#guard.fallBack();
      throw failureOf(error, statement, lone, part && call.sql);
    }
    if (this.#driver.hasLeftTransaction) throw new TransactionLost();
    return result;
  }

  get #catalogIsStale(): boolean {
    return this.#catalogGeneration !== schemaGeneration();
  }

  *#refreshCatalog(): Work<void> {
    const generation = schemaGeneration();
    yield* this.#catalog.refresh();
    yield* this.#checks.afterSchemaChange();
    this.#catalogGeneration = generation;
  }

  *#check(written: readonly string[], standing: Standing): Work<void> {
    if (this.#catalogIsStale) yield* this.#refreshCatalog();
    try {
      yield* this.#checks.run(written, standing);
    } catch (error) {
      if (this.#changedSchema) this.#catalogGeneration = undefined;
      throw error;
    }
  }

  *#finish(transaction: object): Work<void> {
    yield* this.#settings.commit(transaction);
    yield* this.#objects.commit(transaction, this.#checks.isIdle);
  }
}
