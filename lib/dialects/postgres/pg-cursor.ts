import { type Call, type ProxyTarget, listOf } from '../common/driver';
import { callback, type Resume, type Work } from '../common/work';
import { type Cursor, readAhead } from './cursor-buffer';
import type { NodePostgresDriver } from './node-postgres-driver';
import type { PgSubmittable } from './pg-types';

/** A `pg.Query`, a pg-cursor, a pg-query-stream (which wraps a cursor) or a pg-copy-streams stream. */
interface Submittable extends PgSubmittable {
  name?: string;
  text?: string;
  values?: unknown;
  cursor?: Submittable & Cursor;
  requiresPreparation?(): boolean;
  _readableState?: { highWaterMark: number };
  read?(size: 0): unknown;
  destroy?(): void;
  resume?(): void;
  unpipe?(): void;
}

const EVERY_ROW = 2 ** 30;

function cursorOf(source: Submittable): (Submittable & Cursor) | undefined {
  return source.cursor ?? ('state' in source && 'close' in source ? (source as Submittable & Cursor) : undefined);
}

/** How to free the connection from a reader that takes its time. */
function controlsOf(source: Submittable): NonNullable<Call['cursor']> {
  const cursor = cursorOf(source);
  return {
    drain() {
      if (source._readableState) {
        source._readableState.highWaterMark = EVERY_ROW;
        source.read?.(0);
      } else if (cursor) readAhead(cursor);
      else return source.destroy === undefined;
      return true;
    },
    close() {
      if (source._readableState && !cursor) {
        // COPY TO has taken over the socket, and gives it back only after its last row.
        source.unpipe?.();
        source.resume?.();
      } else if (source.destroy) source.destroy();
      else cursor?.close(() => {});
    },
  };
}

/** Runs an object that speaks the wire protocol by itself. It holds the connection until the server is ready again. */
export function submitCursor(
  driver: NodePostgresDriver,
  target: ProxyTarget,
  source: Submittable,
  done: Resume | undefined,
): Submittable {
  const cursor = cursorOf(source);
  const statement = cursor ?? source;
  const { name, text = '', values } = statement;
  const protocol = driver.real.connection;
  const handleError = source.handleError.bind(source);
  const handleReady = source.handleReadyForQuery.bind(source);
  let closed = false;
  let failed = false;
  source.callback ??= done;
  if (cursor) {
    const close = cursor.close.bind(cursor);
    cursor.close = (then) => {
      closed = true;
      return close(then);
    };
  }

  const call: Call = {
    sql: text,
    bindings: listOf(values),
    runs: cursor || source.requiresPreparation?.() ? 'none' : 'all',
    *send(part): Work<void> {
      yield* driver.flush();
      // Its reader may have left while it waited, and nobody would close the portal.
      if (closed) return;
      // A name outlives the scope, and must not stand for a text of ours.
      if (part) Object.assign(statement, { text: part.text, name: undefined });
      try {
        yield* callback<void>((resume) => {
          // The reader learns of the end only below, when an autocommit statement's deferred checks have passed too.
          source.handleReadyForQuery = () => resume(null);
          source.handleError = (error) => {
            failed = true;
            handleError(error, protocol);
            resume(error);
          };
          driver.real.query(source);
        });
      } catch (error) {
        throw driver.lossOr(error);
      } finally {
        if (part) Object.assign(statement, { text, name });
      }
    },
    acknowledge(command) {
      if (!cursor) source.handleCommandComplete({ text: command }, protocol);
    },
    combine: () => undefined,
    cursor: controlsOf(source),
  };

  target.submit(call, (error) => {
    if (failed) return;
    if (!error) {
      handleReady(protocol);
      // Reads wait in a queue until the cursor is sent, which transaction control never is.
      for (const [, answer] of cursor?._queue.splice(0) ?? []) answer(null, []);
      return;
    }
    // In any other state, a cursor ignores the error or writes to the connection, which it no longer has.
    if (cursor) Object.assign(cursor, { state: 'initialized', connection: null });
    handleError(error, protocol);
  });
  return source;
}
