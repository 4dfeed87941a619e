import { headOf } from '../../sql/tokens';
import type { Standing } from '../dialect';
import type { Driver } from '../driver';
import type { Plan } from '../plan';
import { backQuoted } from '../quote';
import type { Work } from '../work';
import { type Assignment, assignmentsOf, outputsOf } from './assignments';
import { readsDiagnostics } from './plan';

/** Variables that report a changing value until they are set, so that only DEFAULT puts them back. */
const RUNNING = new Set(['timestamp', 'insert_id']);

/** Arranges to undo what MySQL's rollback leaves: variables, temporary tables, named locks, the role and the default database. */
export class SessionState {
  readonly temporaryTables = new Set<string>();
  madeTemporaryTable = false;
  readonly #driver: Driver;
  #saved = 0;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  protectLocks(standing: Standing): void {
    this.#undo(standing, 'do release_all_locks()');
  }

  protectTables(tables: Iterable<string>, standing: Standing): void {
    for (const table of tables) {
      // A scope around this one may have made it.
      if (this.temporaryTables.has(table)) continue;
      this.temporaryTables.add(table);
      this.madeTemporaryTable = true;
      standing.onScopeEnd(`table ${table}`, () => {
        this.temporaryTables.delete(table);
        return this.#driver.query(`drop temporary table if exists ${table.split('.').map(backQuoted).join('.')}`);
      });
    }
  }

  *protect(plan: Plan, standing: Standing): Work<void> {
    const { tokens } = plan.statement;
    if (headOf(tokens, 1) === 'use' && !standing.undoes('use')) {
      const [row] = yield* this.#driver.query('select database() as name');
      if (typeof row?.name === 'string') this.#undo(standing, `use ${backQuoted(row.name)}`, 'use');
    }
    if (headOf(tokens, 2) === 'set role' && !standing.undoes('role')) {
      const [row] = yield* this.#driver.query("select coalesce(current_role(), 'NONE') as name");
      const role = String(row?.name);
      // MySQL answers with a list of quoted names, and MariaDB with a bare one.
      this.#undo(standing, `set role ${role === 'NONE' || role.startsWith('`') ? role : backQuoted(role)}`, 'role');
    }
    for (const assignment of [...assignmentsOf(tokens), ...outputsOf(tokens)])
      yield* this.protectVariable(assignment, standing, !readsDiagnostics(plan));
  }

  *protectVariable({ kind, name }: Assignment, standing: Standing, mayAsk = true): Work<void> {
    const variable = `${kind === 'user' ? '@' : '@@session.'}${backQuoted(name)}`;
    if (standing.undoes(variable)) return;
    if (kind === 'user' && !mayAsk) return this.#undo(standing, `set ${variable} = null`, variable);
    // Kept on the server, so that it keeps its type.
    const keeper = `@knex_sandbox_${this.#saved++}`;
    const putBack = `set ${variable} = ${kind === 'session' && RUNNING.has(name) ? 'default' : keeper}`;
    try {
      yield* this.#driver.query(`set ${keeper} = ${variable}`);
      if (kind !== 'user') yield* this.#driver.query(putBack);
    } catch {
      // It cannot be set, which the application's own statement is about to find.
      return;
    }
    this.#undo(standing, putBack, variable);
  }

  #undo(standing: Standing, sql: string, key = sql): void {
    standing.onScopeEnd(key, () => this.#driver.query(sql));
  }
}
