import { headOf } from '../../sql/tokens';
import type { Standing } from '../dialect';
import type { Driver } from '../driver';
import type { Plan } from '../plan';
import { backQuoted } from '../quote';
import type { Work } from '../work';
import { assignmentsOf } from './assignments';

/** Variables that report a changing value until they are set, so that only DEFAULT puts them back. */
const RUNNING = new Set(['timestamp', 'insert_id']);
let saved = 0;

export function makesTemporaryTable({ statement }: Plan): boolean {
  return statement.verb === 'schema' && /^create (?:or replace )?temporary/.test(headOf(statement.tokens, 4));
}

/** MySQL's rollback leaves variables, temporary tables, named locks and the default database. This arranges to undo them. */
export function* protectSession(driver: Driver, plan: Plan, standing: Standing): Work<void> {
  const { tokens, written } = plan.statement;
  const undo = (sql: string): void => standing.onScopeEnd(sql, () => driver.query(sql));

  if (plan.advisoryLocks.length > 0) undo('do release_all_locks()');
  if (makesTemporaryTable(plan) && written[0]) {
    undo(`drop temporary table if exists ${written[0].split('.').map(backQuoted).join('.')}`);
  }
  if (headOf(tokens, 1) === 'use' && !standing.undoes('use')) {
    const [row] = yield* driver.query('select database() as name');
    if (typeof row?.name === 'string')
      standing.onScopeEnd('use', () => driver.query(`use ${backQuoted(String(row.name))}`));
  }
  for (const { kind, name } of assignmentsOf(tokens)) {
    const variable = `${kind === 'user' ? '@' : '@@session.'}${backQuoted(name)}`;
    if (standing.undoes(variable)) continue;
    // Kept on the server, so that it keeps its type.
    const keeper = `@knex_sandbox_${saved++ % 10_000}`;
    const putBack = `set ${variable} = ${kind === 'session' && RUNNING.has(name) ? 'default' : keeper}`;
    try {
      yield* driver.query(`set ${keeper} = ${variable}`);
      yield* driver.query(putBack);
    } catch {
      // It cannot be set, which the application's own statement is about to find.
      continue;
    }
    standing.onScopeEnd(variable, () => driver.query(putBack));
  }
}
