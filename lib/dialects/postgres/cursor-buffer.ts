type OnRows = (error: unknown, rows?: unknown[], result?: unknown) => void;

/** What we use of pg-cursor. */
export interface Cursor {
  state: string;
  _cb: OnRows | null;
  _queue: [number, OnRows][];
  read(count: number, done?: OnRows): unknown;
  close(done?: () => void): unknown;
}

/** Reads the rest of a cursor into memory and serves its reader from there. It does nothing in the middle of a read. */
export function readAhead(cursor: Cursor): void {
  if (cursor.state !== 'idle' || cursor._cb) return;
  const rest = new Promise<Parameters<OnRows>>((resolve) => cursor.read(0, (...answer) => resolve(answer)));
  cursor.read = (count, done) => {
    const next = rest.then(([error, rows = [], result]): Parameters<OnRows> => {
      return error ? [error] : [null, rows.splice(0, count || rows.length), result];
    });
    if (!done) return next.then(([error, rows]) => (error ? Promise.reject(error) : rows));
    void next.then((answer) => done(...answer));
    return undefined;
  };
}
