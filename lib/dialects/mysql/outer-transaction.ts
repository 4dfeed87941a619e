import type { Statement } from '../../sql/read-sql';
import { hasKeywords, keywordAt } from '../../sql/tokens';
import {
  type Dependency,
  type OuterTransaction,
  Refusal,
  type StatementContext,
  TransactionLost,
} from '../common/dialect';
import type { Call, Fault, Part } from '../common/driver';
import { type SessionState, sharedSettings } from '../common/session-state';
import { type Difference, needsRealCommit, type StatementInfo } from '../common/statement-info';
import { now, type Work } from '../common/work';
import { explainFailure, isTemporaryTableRefused } from './failures';
import { FullText, searchesFullText } from './full-text';
import type { HiddenWork, Reach } from './hidden-work';
import { LastInsertId } from './last-insert-id';
import { hideTransaction, type MysqlDriver } from './mysql-driver';
import { denial, otherUser } from './privileges';
import type { MysqlProfile } from './profile';
import { RestartedIds } from './restarted-ids';
import { COMMITS, makesTemporaryTable, readsDiagnostics } from './statement-info';
import { resetCounters } from './sequences';
import { SessionSettings } from './session-settings';
import { TemporaryTables } from './temporary-tables';
import { truncate, truncatedName } from './truncation';
import type { Xa } from './xa';

const NOT_ROLLED_BACK = 1196;
const readOnlyFault = (isMariadb: boolean): Fault => ({
  code: 'ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION',
  errno: 1792,
  sqlState: '25006',
  message: `Cannot execute statement in a READ ONLY transaction${isMariadb ? '' : '.'}`,
});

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
const OTHERS_DIAGNOSTICS = needsRealCommit(
  "ROW_COUNT() and FOUND_ROWS() are about the statement before, and on the scope's connection that was another connection's.",
);
const TAKES_SCRIPTS = sharedSettings(
  "This instance shares the scope's connection with one that has multipleStatements on, so this text is not refused.",
);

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
  readonly #profile: MysqlProfile;
  readonly #settings: SessionSettings;
  readonly #temporaryTables: TemporaryTables;
  readonly #lastInsertId: LastInsertId;
  readonly #restartedIds: RestartedIds;
  readonly #fullText = new FullText();
  /** The application's connection that sent the last statement. */
  #lastConnection: object | undefined;

  constructor(driver: MysqlDriver, profile: MysqlProfile) {
    this.#driver = driver;
    this.#profile = profile;
    this.#xa = driver.xa;
    this.#hiddenWork = driver.hiddenWork;
    this.#settings = new SessionSettings(driver, profile);
    this.#temporaryTables = new TemporaryTables(driver);
    this.#lastInsertId = new LastInsertId(driver);
    this.#restartedIds = new RestartedIds(driver);
  }

  *begin(reset: boolean): Work<Difference | undefined> {
    const difference = reset ? yield* resetCounters(this.#driver) : undefined;
    yield* this.#xa.start();
    return difference;
  }

  *rollback(): Work<Difference | undefined> {
    // Temporary tables draw the same warning.
    const mayHaveLeaked = (yield* this.#xa.rollback()) > 0 && !this.#temporaryTables.wereMade;
    const warnings = mayHaveLeaked ? yield* this.#driver.query('show warnings') : [];
    yield* this.#xa.afterRollback();
    yield* this.#settings.restore();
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

  *activate(session: SessionState): Work<void> {
    if (!this.#settings.areOf(session)) yield* this.#settings.switchTo(session);
  }

  *run(call: Call, part: Part | undefined, info: StatementInfo, context: StatementContext): Work<unknown> {
    const { statement, changes } = info;
    const { session } = context;
    const isAutocommit = context.transaction === undefined;
    if (context.readOnly && this.#needsWriteAccess(info)) throw this.#driver.error(readOnlyFault(this.#xa.isMariadb));
    if (session.profile !== this.#profile) this.#checkProfile(info, context);
    if (isAutocommit && changes === 'data' && !info.commitsFirst && !(session.profile as MysqlProfile).autocommits)
      context.warn(NO_AUTOCOMMIT);
    const asksAboutLast = changes !== 'nothing' && readsDiagnostics(info);
    if (asksAboutLast && (this.#lastConnection ?? session.connection) !== session.connection)
      context.warn(OTHERS_DIAGNOSTICS);
    this.#lastConnection = session.connection;
    if (searchesFullText(statement)) this.#fullText.check(statement.tables, context);
    try {
      if (!this.#settings.areOf(session)) yield* this.#settings.switchTo(session);
      const mayWrite = (changes === 'data' || changes === 'maybe') && !asksAboutLast;
      const reach = mayWrite ? yield* this.#hiddenWork.reachOf(info) : undefined;
      if (reach) yield* this.#admit(reach, context);
      if (statement.verb === 'other' || changes === 'session' || statement.text.includes('@')) {
        if (isAutocommit && hasKeywords(statement.tokens, '@', '@', 'in_transaction')) context.warn(SEES_TRANSACTION);
        yield* this.#settings.noteStatement(info, session);
      }
      if (info.advisoryLocks.length > 0) this.#protectLocks(context);
      if (this.#lastInsertId.concerns(info)) yield* this.#lastInsertId.switchTo(session);
      const result = (yield* this.#send(call, part, info, reach, context)) as [rows: unknown];
      if (reach && statement.verb !== 'delete') this.#fullText.noteWrites(reach.written.keys(), context);
      if (statement.verb === 'other' && keywordAt(statement.tokens, 0) === 'use') this.#hiddenWork.forget();
      if (isAutocommit) hideTransaction(result[0]);
      return result;
    } catch (error) {
      throw yield* explainFailure(this.#driver, error, info, isAutocommit);
    }
  }

  /** MySQL defers no check, and has no setting that ends with a transaction. */
  commit({ transaction }: StatementContext): Work<void> {
    return now(() => this.#fullText.noteEnd(transaction as object, true));
  }

  forget(transaction: object): Work<void> {
    return now(() => this.#fullText.noteEnd(transaction, false));
  }

  *dependencies(): Work<Dependency[]> {
    return (yield* this.#driver.query(DEPENDENCIES)) as unknown as Dependency[];
  }

  #send(
    call: Call,
    part: Part | undefined,
    { statement, commitsFirst }: StatementInfo,
    reach: Reach | undefined,
    context: StatementContext,
  ): Work<unknown> {
    if (commitsFirst) return this.#truncate(call, statement, context);
    if (makesTemporaryTable(statement) && context.pristine) return this.#makeFirstTemporaryTable(call, part);
    if (!reach || !this.#restartedIds.isInUse) return call.send(part);
    return this.#restartedIds.send(call, part, statement, reach.inserted, context);
  }

  *#truncate(call: Call, statement: Statement, context: StatementContext): Work<unknown> {
    const [table = ''] = statement.written;
    const truncated = yield* truncate(this.#driver, truncatedName(statement) ?? [], !this.#isPermanent(table));
    this.#restartedIds.restart(table, truncated, context);
    return call.acknowledge('TRUNCATE');
  }

  /** Nothing has been written yet, so the transaction may begin again if the server needs that. */
  *#makeFirstTemporaryTable(call: Call, part: Part | undefined): Work<unknown> {
    try {
      return yield* call.send(part);
    } catch (error) {
      if (!isTemporaryTableRefused(this.#driver, error) || !(yield* this.#xa.restartForTemporaryTables())) throw error;
      return yield* call.send(part);
    }
  }

  /** For a statement of a pool other than the one that the connection came from. */
  #checkProfile(info: StatementInfo, context: StatementContext): void {
    const { privileges, runsScripts } = context.session.profile as MysqlProfile;
    const { tokens, text } = info.statement;
    if (tokens.length === 0 && text.includes(';') && !runsScripts && this.#profile.runsScripts)
      context.warn(TAKES_SCRIPTS);
    if (privileges.user === this.#profile.privileges.user) return;
    const fault = info.statement.written.every((table) => this.#isPermanent(table)) && denial(info, privileges);
    if (fault) throw this.#driver.error(fault);
    const difference = otherUser(info, privileges, this.#profile.privileges);
    if (difference) context.warn(difference);
  }

  #protectLocks(context: StatementContext): void {
    context.onScopeEnd('named locks', () => this.#driver.query('do release_all_locks()'));
  }

  #needsWriteAccess({ changes, statement: { verb, tokens, written } }: StatementInfo): boolean {
    if (changes !== 'data') return hasKeywords(tokens, 'for', 'update');
    return verb === 'schema' || written.length === 0 || written.some((table) => this.#isPermanent(table));
  }

  #isPermanent(table: string): boolean {
    return !this.#temporaryTables.has(table);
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
    if (reach.routines.has('get_lock')) this.#protectLocks(context);
    this.#fullText.check(reach.searched, context);
    this.#temporaryTables.protect(reach.temporaryTables, context);
    for (const assignment of assignments) yield* this.#settings.noteAssignment(assignment, context.session);
  }

  *#ours(sql: string): Work<void> {
    try {
      yield* this.#driver.query(sql);
    } catch (cause) {
      throw new TransactionLost('', { cause });
    }
  }
}
