import { messageOf, SandboxError } from '../../support/errors';
import { Refusal, TransactionLost } from '../common/dialect';
import { type Difference, needsRealCommit, type StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';
import type { MysqlDriver } from './mysql-driver';
import { COMMITS } from './statement-info';

const LOCK_WAIT_TIMEOUT = 1205;
const WRONG_XA_STATE = 1399;
const TEMPORARY_TABLE_IN_XA = 4091;
/** A full lock table, a deadlock, and the three ways in which an XA branch is rolled back. */
const ROLLED_BACK = new Set([1206, 1213, 1402, 1613, 1614]);
/** Commands and variables, most of them for replication, that the server refuses in any transaction. */
const ONLY_OUTSIDE = new Set([1179, 1192, 1568, 1679, 1685, 1694, 1766, 1929, 1953]);
/** The SQLSTATE classes of bad data, broken constraints, bad SQL and SIGNAL. */
const STATEMENT_ONLY = /^(?:01|2[123]|4[245])/;

const NO_TEMPORARY_TABLES: Difference = {
  ...needsRealCommit(
    "This MySQL allows no temporary table in the scope's XA transaction while xa_detach_on_prepare is on.",
  ),
  remedy: 'Set xa_detach_on_prepare = OFF on the test server, or run this test under withRestore().',
};

/** MariaDB has given the same number to another error. */
export function isTemporaryTableRefused(driver: MysqlDriver, error: unknown): boolean {
  return driver.xa.isMysql8 && (error as { errno?: number }).errno === TEMPORARY_TABLE_IN_XA;
}

function* rollsBackOnTimeout(driver: MysqlDriver): Work<boolean> {
  const [row] = yield* driver.query('select @@innodb_rollback_on_timeout + 0 as whole');
  return Number(row?.whole) === 1;
}

/** Resolves to what a statement's error means for the scope, or else to the error itself. */
export function* explainFailure(
  driver: MysqlDriver,
  error: unknown,
  info: StatementInfo,
  isAutocommit: boolean,
): Work<unknown> {
  if (error instanceof Refusal || error instanceof SandboxError) return error;
  if (isTemporaryTableRefused(driver, error)) return new Refusal(NO_TEMPORARY_TABLES, { cause: error });
  const { errno = 0, sqlState = '' } = error as { errno?: number; sqlState?: string };
  // Asking the server would spoil ROW_COUNT() and SHOW WARNINGS. A handler in a routine can pass any error off as another.
  if (STATEMENT_ONLY.test(sqlState) && info.statement.verb !== 'other') return error;
  const isLost =
    ROLLED_BACK.has(errno) ||
    (errno === WRONG_XA_STATE && /\b(?:IDLE|ROLLBACK ONLY|NON-EXISTING)\b/.test(messageOf(error))) ||
    !(yield* driver.isInTransaction()) ||
    (errno === LOCK_WAIT_TIMEOUT && (yield* rollsBackOnTimeout(driver)));
  if (isLost) return new TransactionLost('', { cause: error });
  if (errno === WRONG_XA_STATE) return new Refusal(COMMITS, { cause: error });
  if (!isAutocommit || !ONLY_OUTSIDE.has(errno)) return error;
  const why = `MySQL refuses this inside the scope's transaction: ${messageOf(error)}.`;
  return new Refusal(needsRealCommit(why), { cause: error });
}
