import type { Driver } from '../common/driver';
import { type LockInspector, type LockWait, readWaits } from '../common/lock-waits';
import type { Work } from '../common/work';

const rowWaits = (table: string, waiting: string, holding: string): string =>
  `select waiting.trx_mysql_thread_id as waiter, holding.trx_mysql_thread_id as holder, waiting.trx_query as text
  from ${table}
  join information_schema.innodb_trx waiting on waiting.trx_id = ${waiting}
  join information_schema.innodb_trx holding on holding.trx_id = ${holding}`;

const threadsThat = (condition: string): string =>
  `select id as waiter, null as holder, info as text from information_schema.processlist
  where db = database() and ${condition}`;

/** For MariaDB and MySQL 5.7, for MySQL 8, and for a user without the PROCESS privilege, who can only guess. */
const ROW_WAITS = [
  rowWaits('information_schema.innodb_lock_waits', 'requesting_trx_id', 'blocking_trx_id'),
  rowWaits('performance_schema.data_lock_waits', 'requesting_engine_transaction_id', 'blocking_engine_transaction_id'),
  threadsThat("time > 0 and lower(state) in ('update', 'updating', 'statistics')"),
];

/** Metadata, table and named locks, whose holders the server shows only with instruments that are off by default. */
const OTHER_WAITS = threadsThat("(state like 'Waiting for%lock' or state = 'User lock')");

function* waitsForRows(driver: Driver): Work<LockWait[]> {
  for (const sql of ROW_WAITS) {
    try {
      return yield* readWaits(driver, sql);
    } catch {
      // The server lacks the table, or the user the privilege.
    }
  }
  return [];
}

export const mysqlLocks: LockInspector = {
  idOf: (connection) => String((connection as { threadId?: number }).threadId),
  *waits(driver) {
    return [...(yield* waitsForRows(driver)), ...(yield* readWaits(driver, OTHER_WAITS))];
  },
  cancel: (driver, id) => driver.query('kill query ?', [Number(id)]),
};
