import { type LockInspector, readWaits } from '../common/lock-waits';

// Every user sees all of pg_locks, but only their own statements in pg_stat_activity.
const WAITS = `select waiting.pid as waiter, holder, nullif(activity.query, '<insufficient privilege>') as text
  from pg_catalog.pg_locks waiting
  cross join unnest(pg_catalog.pg_blocking_pids(waiting.pid)) holder
  left join pg_catalog.pg_stat_activity activity on activity.pid = waiting.pid
  where not waiting.granted`;

export const postgresLocks: LockInspector = {
  idOf: (connection) => String((connection as { processID?: number }).processID),
  waits: (driver) => readWaits(driver, WAITS),
  cancel: (driver, id) => driver.query('select pg_catalog.pg_cancel_backend($1)', [id]),
};
