import { messageOf } from '../../errors';
import { schemaGeneration } from '../../intercept/schema-generation';
import { type Dependency, type OuterTransaction, Refusal, type Standing, TransactionLost } from '../dialect';
import type { Call, Fault, Part } from '../driver';
import type { Difference, Plan } from '../plan';
import { now, type Work } from '../work';
import type { MysqlDriver } from './mysql-driver';
import { COMMITS } from './plan';
import { resetCounters } from './sequences';
import { makesTemporaryTable, protectSession } from './session-state';

/** What one connection has learnt of its server, kept from scope to scope. */
export interface Server {
  isMariaDb?: boolean;
  /** Names our XA transactions apart from those of every other connection. */
  xid?: string;
  readonly transactionalTables: Set<string>;
  schemaGeneration?: number;
}

const XAER_RMFAIL = 1399;
const DEADLOCK = 1213;
const READ_ONLY: Fault = {
  code: 'ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION',
  errno: 1792,
  sqlState: '25006',
  message: 'Cannot execute statement in a READ ONLY transaction',
};

const NON_TRANSACTIONAL = `select t.engine as engine from information_schema.tables t join information_schema.engines e on e.engine = t.engine
  where t.table_schema = coalesce(?, database()) and t.table_name = ? and e.transactions = 'NO'`;

const DEPENDENCIES = `select 'view' as kind, table_name as name, view_definition as body from information_schema.views where table_schema = database()
  union all select 'routine', routine_name, routine_definition from information_schema.routines where routine_schema = database()
  union all select 'trigger', event_object_table, action_statement from information_schema.triggers where event_object_schema = database()
  union all select if(delete_rule in ('RESTRICT', 'NO ACTION') and update_rule in ('RESTRICT', 'NO ACTION'), 'reference', 'cascade'),
    referenced_table_name, table_name from information_schema.referential_constraints where constraint_schema = database()`;

/**
 * An XA transaction, because in one the server itself refuses to commit: a procedure or a prepared statement that
 * would commit fails instead of leaking. It is never prepared, so it ends with the connection like any other.
 */
export class MysqlTransaction implements OuterTransaction {
  readonly #driver: MysqlDriver;
  readonly #server: Server;
  #madeTemporaryTable = false;

  constructor(driver: MysqlDriver, server: Server) {
    this.#driver = driver;
    this.#server = server;
  }

  *begin(reset: boolean): Work<Difference | undefined> {
    const server = this.#server;
    if (server.xid === undefined) {
      const [row] = yield* this.#driver.query(
        "select version() as version, concat('knex_sandbox_', connection_id()) as xid",
      );
      server.isMariaDb = /mariadb/i.test(String(row?.version));
      server.xid = `'${String(row?.xid)}'`;
      // Without this, MySQL 8.0.29 and later allow no temporary table in an XA transaction.
      if (!server.isMariaDb)
        yield* this.#driver.query('set @knex_sandbox_wait = null /*!80029 , session xa_detach_on_prepare = off */');
    }
    const difference = reset ? yield* this.#resetCounters() : undefined;
    // Lone statements see what others commit, and lock no gaps against other scopes.
    yield* this.#together('set transaction isolation level read committed', `xa start ${server.xid}`);
    return difference;
  }

  *rollback(): Work<Difference | undefined> {
    const warnings = yield* this.#together(`xa end ${this.#server.xid}`, `xa rollback ${this.#server.xid}`);
    if (warnings === 0 || this.#madeTemporaryTable) return undefined;
    return (yield* this.#driver.query('show warnings')).some(({ Code }) => Number(Code) === 1196)
      ? this.#leaked()
      : undefined;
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

  *run(call: Call, part: Part | undefined, plan: Plan, standing: Standing): Work<unknown> {
    const { verb, written } = plan.statement;
    if (standing.readOnly && (plan.changes === 'data' || /\bfor\s+update\b/i.test(plan.locksRows ? call.sql : ''))) {
      throw this.#driver.error(READ_ONLY);
    }
    if (verb === 'schema' || verb === 'other' || plan.changes === 'session') {
      this.#madeTemporaryTable ||= makesTemporaryTable(plan);
      yield* protectSession(this.#driver, plan, standing);
    }
    if (verb !== 'schema') for (const table of written) yield* this.#requireTransactional(table);
    try {
      return yield* call.send(part);
    } catch (error) {
      const { errno } = error as { errno?: number };
      if (errno === DEADLOCK || !(yield* this.#driver.isInTransaction()))
        throw new TransactionLost('', { cause: error });
      throw errno === XAER_RMFAIL ? new Refusal(COMMITS, { cause: error }) : error;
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

  *#resetCounters(): Work<Difference | undefined> {
    try {
      yield* resetCounters(this.#driver);
      return undefined;
    } catch (cause) {
      const what = `resetSequences could not reset an AUTO_INCREMENT counter: ${messageOf(cause)}.`;
      const remedy =
        'It needs the ALTER privilege, and no other open transaction on the table: give each worker a database with workerConfig().';
      return { code: 'KNEX_SANDBOX_RESET_SEQUENCES', what, remedy };
    }
  }

  *#requireTransactional(table: string): Work<void> {
    const server = this.#server;
    if (server.schemaGeneration !== schemaGeneration()) server.transactionalTables.clear();
    server.schemaGeneration = schemaGeneration();
    if (server.transactionalTables.has(table)) return;
    const [name, schema = null] = table.split('.').reverse();
    const [found] = yield* this.#ours(NON_TRANSACTIONAL, [schema, name]);
    if (!found) return void server.transactionalTables.add(table);
    throw new Refusal({
      code: 'KNEX_SANDBOX_NOT_TRANSACTIONAL',
      what: `The table ${table} uses the ${String(found.engine)} engine, which cannot roll back, so the write was not sent.`,
    });
  }

  #leaked(): Difference {
    this.#server.transactionalTables.clear();
    return {
      code: 'KNEX_SANDBOX_NOT_TRANSACTIONAL',
      what: 'A trigger, view or routine wrote to a table whose engine cannot roll back. Those rows are still there.',
    };
  }

  /** MariaDB takes both in one round trip. Resolves to the number of warnings. */
  *#together(first: string, second: string): Work<number> {
    if (this.#server.isMariaDb) return yield* this.#driver.execute(`begin not atomic ${first}; ${second}; end`);
    yield* this.#driver.execute(first);
    return yield* this.#driver.execute(second);
  }

  *#ours(sql: string, bindings?: unknown[]): ReturnType<MysqlDriver['query']> {
    try {
      return yield* this.#driver.query(sql, bindings);
    } catch (cause) {
      throw new TransactionLost('', { cause });
    }
  }
}
