import { type Call, type Gateway, listOf } from '../driver';
import { callback, type Resume, type Work } from '../work';
import type { PgDriver } from './pg-driver';
import type { PgSubmittable } from './pg-types';

/** A `pg.Query`, a pg-cursor, a pg-query-stream (which wraps a cursor) or a pg-copy-streams stream. */
interface Submittable extends PgSubmittable {
  text?: string;
  values?: unknown;
  cursor?: Submittable;
  destroyed?: boolean;
  _readableState?: { highWaterMark: number };
  read?(size: 0): unknown;
  destroy?(): void;
  close?(done: () => void): void;
}

const EVERY_ROW = 2 ** 30;

/** Runs an object that speaks the wire protocol by itself. It holds the connection until the server is ready again. */
export function submitCursor(
  driver: PgDriver,
  gateway: Gateway,
  source: Submittable,
  done: Resume | undefined,
): Submittable {
  const { text = '', values } = source.cursor ?? source;
  const handleError = source.handleError.bind(source);
  const handleReady = source.handleReadyForQuery.bind(source);
  let finished = false;
  let failed = false;
  source.callback ??= done;

  const call: Call = {
    sql: text,
    bindings: listOf(values),
    runs: 'none',
    *send(): Work<void> {
      yield* driver.flush();
      // Its reader may have left while it waited, and nobody would close the portal.
      if (source.destroyed) return;
      yield* callback<void>((resume) => {
        // The reader learns of the end only below, when a lone statement's deferred checks have passed too.
        source.handleReadyForQuery = () => resume(null);
        source.handleError = (error, protocol) => {
          failed = true;
          handleError(error, protocol);
          resume(error);
        };
        driver.real.query(source);
      });
      finished = true;
    },
    acknowledge: () => void (finished = true),
    combine: () => undefined,
    cursor: {
      drain() {
        if (!source._readableState) return source.destroy === undefined && source.close === undefined;
        source._readableState.highWaterMark = EVERY_ROW;
        source.read?.(0);
        return true;
      },
      close: () => (source.destroy ? source.destroy() : source.close?.(() => {})),
    },
  };

  gateway.submit(call, (error) => {
    if (error && !failed) handleError(error, driver.real.connection);
    else if (finished) handleReady(driver.real.connection);
  });
  return source;
}
