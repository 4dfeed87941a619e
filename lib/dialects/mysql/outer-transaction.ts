import { hasKeywords } from '../../sql/tokens';
import {
  type Dependency,
  type OuterTransaction,
  Refusal,
  type StatementContext,
  TransactionLost,
} from '../common/dialect';
import type { Call, Fault, Part } from '../common/driver';
import { type Difference, needsRealCommit, type StatementInfo } from '../common/statement-info';
import { now, type Work } from '../common/work';
import { explainFailure } from './failures';
import type { HiddenWork, Reach } from './hidden-work';
import { hideTransaction, type MysqlDriver } from './mysql-driver';
import { COMMITS, readsDiagnostics } from './statement-info';
import { resetCounters } from './sequences';
import { SessionState } from './session-state';
import type { Xa } from './xa';

const NOT_ROLLED_BACK = 1196;
const READ_ONLY: Fault = {
  code: 'ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION',
  errno: 1792,
  sqlState: '25006',
  message: 'Cannot execute statement in a READ ONLY transaction',
};

const LEAKED: Difference = {
  code: 'KNEX_SANDBOX_NOT_TRANSACTIONAL',
  what: 'A statement wrote, in a way that could not be foreseen, to a table whose engine cannot roll back. Those rows are still there.',
};
const NO_AUTOCOMMIT: Difference = {
  ...needsRealCommit(
    'The pool has switched autocommit off, so in production this write would wait for a COMMIT. In a scope it counts as committed.',
  ),
  remedy: 'Write inside a transaction, or run this test under withRestore().',
};
const WRITES_READ_ONLY = needsRealCommit(
  'This calls a routine that can write. A read-only transaction would refuse that, but in a scope it goes through.',
);
const SEES_TRANSACTION = needsRealCommit("@@in_transaction is 1 here, because of the scope's own transaction.");

const DEPENDENCIES = `select 'view' as kind, table_name as name, view_definition as \`body\` from information_schema.views where table_schema = database()
  union all select 'routine', routine_name, routine_definition from information_schema.routines where routine_schema = database()
  union all select 'trigger', event_object_table, action_statement from information_schema.triggers where event_object_schema = database()
  union all select if(delete_rule in ('RESTRICT', 'NO ACTION') and update_rule in ('RESTRICT', 'NO ACTION'), 'reference', 'cascade'),
    referenced_table_name, table_name from information_schema.referential_constraints where constraint_schema = database()`;

/** A failed statement undoes only itself here, so an autocommit statement is sent as it is. */
export class MysqlTransaction implements OuterTransaction {
  readonly #driver: MysqlDriver;
  readonly #xa: Xa;
  readonly #hiddenWork: HiddenWork;
  readonly #session: SessionState;
  #autocommits = true;

  constructor(driver: MysqlDriver) {
    this.#driver = driver;
    this.#xa = driver.xa;
    this.#hiddenWork = driver.hiddenWork;
    this.#session = new SessionState(driver);
  }

  *begin(reset: boolean): Work<Difference | undefined> {
    const difference = reset ? yield* resetCounters(this.#driver) : undefined;
    yield* this.#xa.start();
    this.#autocommits = this.#driver.autocommits;
    return difference;
  }

  *rollback(): Work<Difference | undefined> {
    // Temporary tables draw the same warning.
    if ((yield* this.#xa.rollback()) === 0 || this.#session.madeTemporaryTable) return undefined;
    const warnings = yield* this.#driver.query('show warnings');
    if (!warnings.some(({ Code }) => Number(Code) === NOT_ROLLED_BACK)) return undefined;
    this.#hiddenWork.forget();
    return LEAKED;
  }

  resetSequences(): Work<Difference> {
    return now(() => ({
      code: 'KNEX_SANDBOX_RESET_SEQUENCES',
      what: 'MySQL cannot reset an AUTO_INCREMENT counter inside a transaction, and an enclosing scope has begun one: ids go on rising.',
      remedy: 'Write the shared rows in beforeEach instead of a suite scope, or turn resetSequences off.',
    }));
  }

  *savepoint(name: string): Work<void> {
    yield* this.#ours(`savepoint ${name}`);
  }

  /** Nothing to send: names are used again, and a new savepoint replaces its namesake. */
  release(): Work<void> {
    return now(() => undefined);
  }

  *rollbackTo(name: string): Work<void> {
    yield* this.#ours(`rollback to ${name}`);
  }

  *run(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    const { statement, changes } = info;
    const isAutocommit = context.transaction === undefined;
    if (context.readOnly && this.#needsWriteAccess(info)) throw this.#driver.error(READ_ONLY);
    if (isAutocommit && changes === 'data' && !this.#autocommits) context.warn(NO_AUTOCOMMIT);
    try {
      if ((changes === 'data' || changes === 'maybe') && !readsDiagnostics(info))
        yield* this.#admit(yield* this.#hiddenWork.reachOf(info), context);
      if (statement.verb === 'other' || changes === 'session' || statement.text.includes('@')) {
        if (isAutocommit && hasKeywords(statement.tokens, '@', '@', 'in_transaction')) context.warn(SEES_TRANSACTION);
        yield* this.#session.protect(info, context);
      }
      if (info.advisoryLocks.length > 0) this.#session.protectLocks(context);
      const result = (yield* call.send(part)) as [rows: unknown];
      if (isAutocommit) hideTransaction(result[0]);
      return result;
    } catch (error) {
      throw yield* explainFailure(this.#driver, error, info, isAutocommit);
    }
  }

  /** MySQL defers no check, and has no setting that ends with a transaction. */
  commit(): Work<void> {
    return now(() => undefined);
  }

  forget(): Work<void> {
    return now(() => undefined);
  }

  *dependencies(): Work<Dependency[]> {
    return (yield* this.#driver.query(DEPENDENCIES)) as unknown as Dependency[];
  }

  #needsWriteAccess({ changes, statement: { verb, tokens, written } }: StatementInfo): boolean {
    if (changes !== 'data') return hasKeywords(tokens, 'for', 'update');
    return verb === 'schema' || written.length === 0 || written.some((table) => this.#isPermanent(table));
  }

  #isPermanent(table: string): boolean {
    return !this.#session.temporaryTables.has(table);
  }

  *#admit(reach: Reach, context: StatementContext): Work<void> {
    const { traits, assignments } = reach;
    // The server refuses the commit, but the handler would hide that from us.
    if (traits.has('catches') && (traits.has('commits') || (traits.has('rollsBack') && traits.has('continues'))))
      throw new Refusal(COMMITS);
    if (assignments.some(({ kind, name }) => kind === 'session' && name === 'autocommit')) throw new Refusal(COMMITS);
    for (const [table, engine] of reach.written) {
      if (reach.temporaryTables.has(table) || !this.#isPermanent(table)) continue;
      if (context.readOnly) context.warn(WRITES_READ_ONLY);
      if (engine === undefined) continue;
      throw new Refusal({
        code: 'KNEX_SANDBOX_NOT_TRANSACTIONAL',
        what: `This leads to a write to ${table}, whose ${engine} engine cannot roll back, so it was not sent.`,
      });
    }
    if (reach.routines.has('get_lock')) this.#session.protectLocks(context);
    this.#session.protectTables(reach.temporaryTables, context);
    for (const assignment of assignments) yield* this.#session.protectVariable(assignment, context);
  }

  *#ours(sql: string): Work<void> {
    try {
      yield* this.#driver.query(sql);
    } catch (cause) {
      throw new TransactionLost('', { cause });
    }
  }
}
