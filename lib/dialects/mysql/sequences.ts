import { messageOf } from '../../support/errors';
import type { Driver } from '../common/driver';
import type { Difference } from '../common/statement-info';
import { backQuoted } from '../common/quote';
import type { Work } from '../common/work';
import { readVariable, writeVariables } from './variables';

const COUNTERS = `select t.table_name as name, c.column_name as id, concat(t.auto_increment) as next
  from information_schema.tables t join information_schema.columns c on c.table_name = t.table_name
  where t.table_schema = database() and c.table_schema = database() and t.auto_increment > 1 and c.extra like '%auto_increment%'`;

/**
 * Sets each counter that has run ahead to just past its table's rows; InnoDB itself never goes lower.
 * ALTER TABLE commits, so this runs before the scope's transaction begins.
 */
export function* resetCounters(driver: Driver): Work<Difference | undefined> {
  try {
    yield* lowerCounters(driver);
    return undefined;
  } catch (cause) {
    return {
      code: 'KNEX_SANDBOX_RESET_SEQUENCES',
      what: `resetSequences could not reset an AUTO_INCREMENT counter: ${messageOf(cause)}.`,
      remedy:
        'It needs the ALTER privilege, and no other open transaction on the table: give each worker a database with workerConfig().',
    };
  }
}

function* lowerCounters(driver: Driver): Work<void> {
  // MySQL 8 caches the counters for a day unless told otherwise.
  const counters = yield* withVariable(driver, '@@information_schema_stats_expiry', '0', driver.query(COUNTERS));
  if (counters.length === 0) return;
  const tables = counters.map(({ name }) => backQuoted(String(name)));
  const due = yield* driver.query(
    counters
      .map(
        ({ id }, index) =>
          `select ${index} as position, concat(coalesce(max(${backQuoted(String(id))}), 0) + 1) as next from ${tables[index]}`,
      )
      .join(' union all '),
  );
  const ahead = due.filter(({ position, next }) => next !== counters[Number(position)]?.next);
  if (ahead.length === 0) return;
  function* lower(): Work<void> {
    for (const { position } of ahead) yield* driver.query(`alter table ${tables[Number(position)]} auto_increment = 1`);
  }
  // Another open transaction on a table would otherwise block us for a day or more.
  yield* withVariable(driver, '@@lock_wait_timeout', '1', lower());
}

/** Does the work under this value, if the server has the variable, and leaves the connection as it was. */
function* withVariable<T>(driver: Driver, name: string, value: string, work: Work<T>): Work<T> {
  const before = yield* readVariable(driver, name);
  if (before === undefined) return yield* work;
  yield* writeVariables(driver, [[name, value]]);
  try {
    return yield* work;
  } finally {
    yield* writeVariables(driver, [[name, before]]);
  }
}
