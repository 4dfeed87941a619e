import { hasKeywords, keywordAt } from '../../sql/tokens';
import { type Dependency, type OuterTransaction, Refusal, type Standing, TransactionLost } from '../dialect';
import type { Call, Part, Row } from '../driver';
import { type Difference, needsRealCommit, type Plan } from '../plan';
import { doubleQuoted } from '../quote';
import { now, type Work } from '../work';
import type { Catalog } from './catalog';
import { localEffectsOf, NO_LOCAL_EFFECTS } from './local-effects';
import { LocalSettings } from './local-settings';
import type { PgDriver } from './pg-driver';
import { outsideBlock } from './plan';
import { isServerError } from './prefixed-query';
import { protectSequences, resetSequences } from './sequences';

const GUARD = 'knex_sandbox_guard';
/** Errors that a lone statement gets only because it runs inside our transaction. */
const ONLY_IN_A_BLOCK = new Set(['25001', '2D000']);
const UNSAFE_NEW_ENUM_VALUE = '55P04';

/**
 * A failed statement aborts the whole transaction, so each lone statement runs after a savepoint, the guard.
 * It is set in the statement's own packet, and released in the packet of the next.
 */
export class PostgresTransaction implements OuterTransaction {
  readonly #driver: PgDriver;
  readonly #catalog: Catalog;
  readonly #settings = new LocalSettings((sql, bindings) => this.#query(sql, bindings));
  readonly #atCommit = new WeakMap<object, Set<string>>();
  readonly #atEveryCommit = new Set<string>();
  /** Transactions that may have left a deferred check, or changed when checks run. */
  readonly #unchecked = new WeakSet<object>();
  #guarded = false;
  #catalogIsStale = true;
  #changedSchema = false;
  #changedConstraintModes = false;

  constructor(driver: PgDriver, catalog: Catalog) {
    this.#driver = driver;
    this.#catalog = catalog;
  }

  *begin(reset: boolean): Work<Difference | undefined> {
    this.#driver.defer('begin');
    return reset ? yield* this.resetSequences() : undefined;
  }

  *rollback(): Work<undefined> {
    this.#guarded = false;
    this.#driver.dropDeferred();
    yield* this.#driver.query('rollback');
  }

  resetSequences(): Work<Difference | undefined> {
    return resetSequences((sql) => this.#query(sql));
  }

  *savepoint(name: string, transaction: object | undefined): Work<void> {
    // A rollback brings back the settings of this moment, so they must be the owner's.
    yield* this.#settings.switchTo(transaction);
    this.#defer(`savepoint ${name}`);
  }

  release(name: string): Work<void> {
    return now(() => {
      this.#guarded = false;
      this.#driver.defer(`release ${name}`);
    });
  }

  *rollbackTo(name: string, transaction: object | undefined): Work<void> {
    yield* this.#settings.switchTo(transaction);
    this.#guarded = false;
    this.#catalogIsStale ||= this.#changedSchema;
    // Sent at once, since other connections may be waiting for the locks.
    yield* this.#driver.ours(`rollback to ${name}`);
  }

  *run(call: Call, part: Part | undefined, plan: Plan, standing: Standing): Work<unknown> {
    const lone = standing.transaction === undefined;
    yield* this.#settings.switchTo(standing.transaction);
    if (plan.changes === 'nothing') return yield* this.#send(call, part, standing);

    const transaction = standing.transaction ?? {};
    const effects = localEffectsOf(plan.statement, call.bindings);
    yield* this.#prepareFor(plan, standing);
    const { routineEffects } = this.#catalog;
    if (effects !== NO_LOCAL_EFFECTS || routineEffects !== NO_LOCAL_EFFECTS) {
      yield* this.#settings.beforeStatement(transaction, effects, routineEffects);
    }
    try {
      const result = yield* this.#send(call, part, standing);
      if (plan.statement.verb === 'schema' || /^(?:do|call)$/.test(keywordAt(plan.statement.tokens, 0))) {
        this.#catalogIsStale = this.#changedSchema = true;
      }
      for (const sql of effects.atEveryCommit) this.#atEveryCommit.add(sql);
      if (effects.atCommit.length + routineEffects.atCommit.length > 0) {
        this.#atCommit.set(
          transaction,
          new Set([...(this.#atCommit.get(transaction) ?? []), ...effects.atCommit, ...routineEffects.atCommit]),
        );
      }
      if (!lone) {
        this.#unchecked.add(transaction);
        yield* this.#settings.afterStatement(transaction, effects);
        return result;
      }
      // Still inside the guard, so that a failed check takes the statement with it.
      yield* this.#checkDeferred(standing);
      yield* this.#finish(transaction);
      return result;
    } catch (error) {
      if (lone) this.#settings.forget(transaction);
      throw error;
    }
  }

  *commit(standing: Standing): Work<void> {
    const transaction = standing.transaction as object;
    if (!this.#unchecked.has(transaction)) return;
    yield* this.#settings.switchTo(transaction);
    if (this.#catalogIsStale || this.#catalog.hasDeferrable) {
      this.#guard();
      yield* this.#checkDeferred(standing);
    }
    yield* this.#finish(transaction);
  }

  forget(transaction: object): Work<void> {
    return now(() => this.#settings.forget(transaction));
  }

  dependencies(): Work<Dependency[]> {
    return this.#catalog.dependencies();
  }

  *#prepareFor({ statement: { tokens }, routines, advisoryLocks }: Plan, standing: Standing): Work<void> {
    const first = keywordAt(tokens, 0);
    if (!standing.transaction) {
      if (first === 'lock') throw this.#driver.error(outsideBlock('LOCK TABLE'));
      if (first === 'declare' && !hasKeywords(tokens, 'with', 'hold'))
        throw this.#driver.error(outsideBlock('DECLARE CURSOR'));
    }
    if (this.#catalogIsStale) yield* this.#refreshCatalog();
    if (routines.includes('setval')) yield* protectSequences((sql, bindings) => this.#query(sql, bindings), standing);
    // These belong to the session, and outlive a rollback.
    if (advisoryLocks.some(({ endsWithTransaction }) => !endsWithTransaction)) {
      standing.onScopeEnd('advisory locks', () => this.#query('select pg_advisory_unlock_all()'));
    }
    if (first === 'prepare') {
      const name = tokens[1]?.value ?? '';
      standing.onScopeEnd(`prepare ${name}`, () => this.#deallocate(name));
    }
  }

  *#deallocate(name: string): Work<void> {
    const found = yield* this.#query('select from pg_catalog.pg_prepared_statements where name = $1', [name]);
    if (found.length > 0) yield* this.#query(`deallocate ${doubleQuoted(name)}`);
  }

  *#send(call: Call, part: Part | undefined, standing: Standing): Work<unknown> {
    const lone = standing.transaction === undefined;
    if (lone || standing.shared || standing.readOnly) this.#guard();
    else this.#releaseGuard();
    // Read-only mode ends with the guard, so other transactions can still write.
    if (standing.readOnly) this.#driver.defer('set transaction read only');
    let result: unknown;
    try {
      result = yield* call.send(part);
    } catch (error) {
      if (this.#guarded) this.#driver.defer(`rollback to ${GUARD}`);
      if (!isServerError(error) || !(error.code === UNSAFE_NEW_ENUM_VALUE || (lone && ONLY_IN_A_BLOCK.has(error.code))))
        throw error;
      throw new Refusal(needsRealCommit(`PostgreSQL refuses this inside the scope's transaction: ${error.message}.`), {
        cause: error,
      });
    }
    if (this.#driver.real.getTransactionStatus?.() === 'I' && !call.cursor) throw new TransactionLost();
    return result;
  }

  *#refreshCatalog(): Work<void> {
    const known = new Set(this.#catalog.initiallyDeferred.map(({ name }) => name));
    yield* this.#catalog.refresh();
    this.#catalogIsStale = false;
    // Our `set constraints all` also holds for constraints made since.
    const added = this.#catalog.initiallyDeferred.filter(({ name }) => !known.has(name));
    if (this.#changedConstraintModes && added.length > 0) this.#driver.defer(setConstraints(added, 'deferred'));
  }

  /** Runs the deferred checks and triggers, then defers them again. It needs an open guard. */
  *#checkDeferred({ othersTables }: Standing): Work<void> {
    if (this.#catalogIsStale) yield* this.#refreshCatalog();
    if (!this.#catalog.hasDeferrable) return;
    const due = this.#catalog.initiallyDeferred.filter(
      ({ owner, referenced }) => !othersTables.has(owner) && !othersTables.has(referenced ?? ''),
    );
    const statements = due.length > 0 ? [setConstraints(due, 'deferred')] : [];
    if (othersTables.size === 0) statements.unshift('set constraints all immediate');
    else if (due.length > 0) statements.unshift(setConstraints(due, 'immediate'));
    else return;
    this.#changedConstraintModes = true;
    yield* this.#guardedScript(statements.join('; '));
  }

  *#finish(transaction: object): Work<void> {
    const atCommit = this.#atCommit.get(transaction);
    if (atCommit || this.#atEveryCommit.size > 0) {
      for (const sql of [...(atCommit ?? []), ...this.#atEveryCommit]) {
        this.#guard();
        try {
          yield* this.#guardedScript(sql);
        } catch (error) {
          // The application has dropped or closed it already.
          if (error instanceof TransactionLost) throw error;
        }
      }
    }
    yield* this.#settings.commit(transaction);
  }

  *#guardedScript(sql: string): Work<void> {
    try {
      yield* this.#driver.send({ text: sql });
    } catch (error) {
      this.#driver.defer(`rollback to ${GUARD}`);
      throw error;
    }
  }

  #query(sql: string, bindings?: readonly unknown[]): Work<Row[]> {
    this.#releaseGuard();
    return this.#driver.ours(sql, bindings);
  }

  #defer(sql: string): void {
    this.#releaseGuard();
    this.#driver.defer(sql);
  }

  #guard(): void {
    this.#defer(`savepoint ${GUARD}`);
    this.#guarded = true;
  }

  #releaseGuard(): void {
    if (this.#guarded) this.#driver.defer(`release ${GUARD}`);
    this.#guarded = false;
  }
}

function setConstraints(constraints: readonly { name: string }[], mode: 'immediate' | 'deferred'): string {
  return `set constraints ${[...new Set(constraints.map(({ name }) => name))].join(', ')} ${mode}`;
}
