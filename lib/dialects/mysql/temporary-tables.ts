import type { StatementContext } from '../common/dialect';
import type { Driver } from '../common/driver';
import { backQuoted } from '../common/quote';

/** Drops the temporary tables that a scope has made, which MySQL's rollback leaves. */
export class TemporaryTables {
  wereMade = false;
  readonly #driver: Driver;
  readonly #tables = new Set<string>();

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  has(table: string): boolean {
    return this.#tables.has(table);
  }

  protect(tables: Iterable<string>, context: StatementContext): void {
    for (const table of tables) {
      // A scope around this one may have made it.
      if (this.#tables.has(table)) continue;
      this.#tables.add(table);
      this.wereMade = true;
      context.onScopeEnd(`table ${table}`, () => {
        this.#tables.delete(table);
        return this.#driver.query(`drop temporary table if exists ${table.split('.').map(backQuoted).join('.')}`);
      });
    }
  }
}
