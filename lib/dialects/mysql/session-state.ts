import { headOf } from '../../sql/tokens';
import type { StatementContext } from '../common/dialect';
import type { Driver } from '../common/driver';
import type { StatementInfo } from '../common/statement-info';
import { backQuoted } from '../common/quote';
import type { Work } from '../common/work';
import { type Assignment, assignmentsOf, outputsOf } from './assignments';
import { readsDiagnostics } from './statement-info';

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

  protectLocks(context: StatementContext): void {
    this.#undo(context, 'do release_all_locks()');
  }

  protectTables(tables: Iterable<string>, context: StatementContext): void {
    for (const table of tables) {
      // A scope around this one may have made it.
      if (this.temporaryTables.has(table)) continue;
      this.temporaryTables.add(table);
      this.madeTemporaryTable = true;
      context.onScopeEnd(`table ${table}`, () => {
        this.temporaryTables.delete(table);
        return this.#driver.query(`drop temporary table if exists ${table.split('.').map(backQuoted).join('.')}`);
      });
    }
  }

  *protect(info: StatementInfo, context: StatementContext): Work<void> {
    const { tokens } = info.statement;
    if (headOf(tokens, 1) === 'use' && !context.undoes('use')) {
      const [row] = yield* this.#driver.query('select database() as name');
      if (typeof row?.name === 'string') this.#undo(context, `use ${backQuoted(row.name)}`, 'use');
    }
    if (headOf(tokens, 2) === 'set role' && !context.undoes('role')) {
      const [row] = yield* this.#driver.query("select coalesce(current_role(), 'NONE') as name");
      const role = String(row?.name);
      // MySQL answers with a list of quoted names, and MariaDB with a bare one.
      this.#undo(context, `set role ${role === 'NONE' || role.startsWith('`') ? role : backQuoted(role)}`, 'role');
    }
    for (const assignment of [...assignmentsOf(tokens), ...outputsOf(tokens)])
      yield* this.protectVariable(assignment, context, !readsDiagnostics(info));
  }

  *protectVariable({ kind, name }: Assignment, context: StatementContext, mayAsk = true): Work<void> {
    const variable = `${kind === 'user' ? '@' : '@@session.'}${backQuoted(name)}`;
    if (context.undoes(variable)) return;
    if (kind === 'user' && !mayAsk) return this.#undo(context, `set ${variable} = null`, variable);
    // Kept on the server, so that it keeps its type.
    const copy = `@knex_sandbox_${this.#saved++}`;
    const putBack = `set ${variable} = ${kind === 'session' && RUNNING.has(name) ? 'default' : copy}`;
    try {
      yield* this.#driver.query(`set ${copy} = ${variable}`);
      if (kind !== 'user') yield* this.#driver.query(putBack);
    } catch {
      // It cannot be set, which the application's own statement is about to find.
      return;
    }
    this.#undo(context, putBack, variable);
  }

  #undo(context: StatementContext, sql: string, key = sql): void {
    context.onScopeEnd(key, () => this.#driver.query(sql));
  }
}
