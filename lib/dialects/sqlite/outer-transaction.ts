import { messageOf } from '../../errors';
import { type Dependency, type OuterTransaction, Refusal, type Standing, TransactionLost } from '../dialect';
import type { Call, Driver, Part } from '../driver';
import { needsRealCommit, type Plan } from '../plan';
import { now, type Work } from '../work';
import { DeferredKeys } from './deferred-keys';
import { ForeignKeySwitch } from './foreign-key-switch';
import { isOn, LASTING_PRAGMAS, pragmaOf } from './plan';

const GUARD = 'knex_sandbox_guard';
const ONLY_IN_A_TRANSACTION = /(?:within|inside) a transaction|database \S+ is locked/;

const DEPENDENCIES = `select type as kind, tbl_name as name, sql as body from sqlite_master where type in ('view', 'trigger')
  union all select iif(k.on_delete in ('NO ACTION', 'RESTRICT') and k.on_update in ('NO ACTION', 'RESTRICT'), 'reference', 'cascade'), k."table", t.name
  from sqlite_master t, pragma_foreign_key_list(t.name) k where t.type = 'table'`;

/** A failed statement undoes only itself here, so lone statements need a savepoint only for deferred foreign keys. */
export class SqliteTransaction implements OuterTransaction {
  readonly #driver: Driver;
  readonly #keys: DeferredKeys;
  readonly #switch: ForeignKeySwitch;
  #deferNext = false;

  constructor(driver: Driver) {
    this.#driver = driver;
    this.#keys = new DeferredKeys(driver);
    this.#switch = new ForeignKeySwitch(driver);
  }

  *begin(): Work<undefined> {
    yield* this.#driver.query('begin');
  }

  *rollback(): Work<undefined> {
    yield* this.#driver.query('rollback');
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

  *run(call: Call, part: Part | undefined, plan: Plan, standing: Standing): Work<unknown> {
    const lone = standing.transaction === undefined;
    const pragma = plan.statement.verb === 'other' ? pragmaOf(plan.statement) : undefined;
    if (pragma?.name === 'foreign_keys') {
      this.#keys.noteSwitch();
      return yield* this.#switch.run(call, pragma.value, standing);
    }
    if (pragma?.value !== undefined) {
      if (pragma.name === 'defer_foreign_keys') return yield* this.#deferAll(call, isOn(pragma.value), standing);
      if (LASTING_PRAGMAS.test(pragma.name)) yield* this.#protect(pragma.name, standing);
    }
    const deferAll = this.#deferNext && !pragma;
    if (deferAll) this.#deferNext = false;
    const owner = standing.transaction ?? {};
    if (this.#switch.isOff) yield* this.#switch.refuseActions(plan.statement);
    else if (deferAll) yield* this.#startDeferring(owner);
    try {
      const isChecked = plan.changes !== 'nothing' && !this.#switch.isOff;
      return yield* isChecked ? this.#write(call, part, plan, owner, lone) : this.#send(call, part, plan, lone);
    } finally {
      if (deferAll && lone) yield* this.forget(owner);
    }
  }

  *#write(call: Call, part: Part | undefined, plan: Plan, owner: object, lone: boolean): Work<unknown> {
    const watched = yield* this.#keys.watch(owner, plan.statement);
    if (!watched || !lone) return yield* this.#send(call, part, plan, lone);
    yield* this.savepoint(GUARD);
    let result: unknown;
    try {
      result = yield* this.#send(call, part, plan, lone);
    } catch (error) {
      if (!(error instanceof TransactionLost)) yield* this.release(GUARD);
      throw error;
    }
    const violation = yield* this.#keys.check(owner, plan.statement);
    if (violation) yield* this.rollbackTo(GUARD);
    yield* this.release(GUARD);
    if (violation) throw violation;
    return result;
  }

  *commit({ transaction }: Standing): Work<void> {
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
  *#deferAll(call: Call, on: boolean, { transaction }: Standing): Work<unknown> {
    this.#deferNext = on && !transaction;
    if (on && transaction && !this.#switch.isOff) yield* this.#startDeferring(transaction);
    // better-sqlite3 has prepared the pragma by now, and that is when it takes effect.
    else yield* this.#ours(`pragma defer_foreign_keys = ${this.#switch.isOff ? 'on' : 'off'}`);
    return call.acknowledge('PRAGMA');
  }

  *#startDeferring(transaction: object): Work<void> {
    yield* this.#keys.watchAll(transaction);
    yield* this.#ours('pragma defer_foreign_keys = on');
  }

  *#protect(pragma: string, standing: Standing): Work<void> {
    if (standing.undoes(pragma)) return;
    const [row] = yield* this.#driver.query(`pragma ${pragma}`);
    standing.onScopeEnd(pragma, () => this.#driver.query(`pragma ${pragma} = ${Number(row?.[pragma])}`));
  }

  *#send(call: Call, part: Part | undefined, plan: Plan, lone: boolean): Work<unknown> {
    if (plan.statement.verb === 'schema') this.#keys.noteSchemaChange();
    try {
      return yield* call.send(part);
    } catch (error) {
      if (yield* this.#hasEnded()) throw new TransactionLost('', { cause: error });
      if (!lone || !ONLY_IN_A_TRANSACTION.test(messageOf(error))) throw error;
      throw new Refusal(needsRealCommit(`SQLite refuses this inside the scope's transaction: ${messageOf(error)}.`), {
        cause: error,
      });
    }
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
