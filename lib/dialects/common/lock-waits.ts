import type { KnexConnection } from '../../intercept/knex-internals';
import type { Driver } from './driver';
import type { Work } from './work';

/** A connection that waits for a lock, by the server's ids. */
export interface LockWait {
  readonly waiter: string;
  /** `undefined` if the server does not say. The waiter is then on the database that was asked. */
  readonly holder: string | undefined;
  /** The waiter's statement, if we may see it. */
  readonly sql: string | undefined;
}

/** How to ask a server who waits for whom. */
export interface LockInspector {
  idOf(connection: KnexConnection): string;
  waits(driver: Driver): Work<LockWait[]>;
  /** Stops the statement of another connection. */
  cancel(driver: Driver, id: string): Work<unknown>;
}

/** Runs a query whose columns are those of a `LockWait`. */
export function* readWaits(driver: Driver, sql: string): Work<LockWait[]> {
  const rows = (yield* driver.query(sql)) as Record<string, string | null>[];
  return rows.map(({ waiter, holder, text }) => ({
    waiter: String(waiter),
    holder: holder ?? undefined,
    sql: text ?? undefined,
  }));
}
