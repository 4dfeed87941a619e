import type { Row } from '../common/driver';
import type { Work } from '../common/work';
import type { PgDriver } from './pg-driver';

/** Runs a statement of ours that cannot fail. */
export type Query = (sql: string, bindings?: readonly unknown[]) => Work<Row[]>;

/**
 * A failed statement aborts the whole transaction, so each autocommit statement runs after a savepoint, the guard.
 * It is set in the statement's own packet, and released in the packet of the next.
 */
export class Guard {
  readonly #driver: PgDriver;
  #isSet = false;
  /** Nothing has changed since it was set, so it can serve the next statement too. */
  #isUnused = false;

  constructor(driver: PgDriver) {
    this.#driver = driver;
  }

  readonly query: Query = (sql, bindings) => {
    this.release();
    return this.#driver.ours(sql, bindings);
  };

  defer(sql: string, receive?: (value: string) => void): void {
    this.#driver.defer(sql, receive);
  }

  /** `forRead` promises that the statement changes nothing. */
  set(forRead = false): void {
    if (!this.#isSet || !this.#isUnused) {
      this.release();
      this.#driver.defer('savepoint knex_sandbox_guard');
    }
    this.#isSet = true;
    this.#isUnused = forRead;
  }

  release(): void {
    if (this.#isSet) this.#driver.defer('release knex_sandbox_guard');
    this.#isSet = false;
  }

  /** It goes with the earlier savepoint that is about to be released or rolled back to. */
  forget(): void {
    this.#isSet = false;
  }

  /** Undoes all since the guard, if there is one. */
  fallBack(): void {
    if (this.#isSet) this.#driver.defer('rollback to knex_sandbox_guard');
  }

  /** Runs statements of ours that may fail, and take with them all since the guard. */
  *attempt(statements: readonly string[]): Work<void> {
    if (statements.length === 0) return;
    if (!this.#isSet) this.set();
    this.#isUnused = false;
    try {
      yield* this.#driver.query(statements.join('; '));
    } catch (error) {
      this.fallBack();
      throw error;
    }
  }
}
