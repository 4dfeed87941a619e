import { type Call, type ProxyTarget, takeCallback } from '../common/driver';
import { callback } from '../common/work';
import type { Callback, Database, Method, Sqlite3Statements } from './sqlite3-statements';
import { BACKUP } from './statement-info';

/** What a callback gets: the driver passes `lastID` and `changes` on `this`. */
interface Result {
  context: unknown;
  value?: unknown;
}

const STATEMENT_METHODS = ['run', 'all', 'get', 'map', 'each'] as const;
const NO_ROWS = { all: (): unknown => [], map: (): unknown => ({}) } as Partial<Record<Method, () => unknown>>;

export function sqlite3Proxy(real: Database, statements: Sqlite3Statements, target: ProxyTarget): object {
  const run = (method: Method | 'each', sql: string, args: unknown[]): void => {
    if (method === 'each') return each(args, (rest) => run('all', sql, rest));
    const done = takeCallback<Callback>(args) ?? ((error) => error && real.emit('error', error));
    target.submit(callOf(statements, method, sql, args), (error, result) => {
      const { context, value } = (result ?? {}) as Result;
      if (error) done.call(undefined, error);
      else done.call(context, null, value);
    });
  };
  const chained = (method: Method | 'each') =>
    function (this: unknown, sql: string, ...args: unknown[]): unknown {
      run(method, sql, args);
      return this;
    };
  // A connection's calls keep their order here anyway, and the driver would pass itself as `this`.
  function inOrder(this: unknown, work?: () => void): unknown {
    work?.call(this);
    return this;
  }
  const backup = (...args: unknown[]): object => {
    run('exec', BACKUP, [takeCallback(args)]);
    return { step: backup, finish: backup, failed: true };
  };
  return {
    serialize: inOrder,
    parallelize: inOrder,
    backup,
    wait(done?: Callback): unknown {
      run('exec', '', [done]);
      return this;
    },
    all: chained('all'),
    run: chained('run'),
    get: chained('get'),
    map: chained('map'),
    each: chained('each'),
    exec: chained('exec'),
    prepare: (sql: string, ...args: unknown[]) => prepared(sql, args, run),
    close(done?: Callback): void {
      target.close();
      void Promise.resolve(null).then(done);
    },
  };
}

function callOf(statements: Sqlite3Statements, method: Method, sql: string, args: unknown[]): Call {
  return {
    sql,
    bindings: [],
    runs: method === 'exec' ? 'all' : 'first',
    send: (part) =>
      callback<Result>((resume) =>
        statements.send(method, part?.text ?? sql, args, function (this: unknown, error: unknown, value: unknown) {
          resume(error, { context: this, value });
        }),
      ),
    acknowledge: (): Result => ({ context: { sql, lastID: 0, changes: 0 }, value: NO_ROWS[method]?.() }),
    combine: (): Result => ({ context: undefined }),
  };
}

/** `each` on top of `all`, so that its callback may query. */
function each(args: unknown[], all: (args: unknown[]) => void): void {
  const last = takeCallback<Callback>(args);
  const first = takeCallback<Callback>(args);
  const [onRow, onEnd] = first ? [first, last] : [last, undefined];
  all([
    ...args,
    function (this: unknown, error: unknown, rows: unknown[]) {
      if (error) return onRow?.call(this, error);
      for (const row of rows) onRow?.call(this, null, row);
      onEnd?.call(this, null, rows.length);
    },
  ]);
}

/** A prepared statement that is prepared anew for each use, since each must wait for its turn. */
function prepared(
  sql: string,
  initial: unknown[],
  run: (method: Method | 'each', sql: string, args: unknown[]) => void,
): object {
  let bound: unknown[] = [];
  /** The rows that `get` has yet to step through. */
  let cursor: unknown[] | undefined;
  const statement: Record<string, unknown> = { sql };
  // Queued behind the statement's runs, as the driver would.
  const afterRuns = (args: unknown[]): object => {
    const done = takeCallback<Callback>(args);
    cursor = undefined;
    if (done) run('exec', '', [(error: unknown) => done.call(statement, error)]);
    return statement;
  };
  const bind = (...args: unknown[]): object => {
    afterRuns(args);
    bound = args;
    return statement;
  };
  const step = (done: Callback | undefined): void => {
    const isFirst = cursor === undefined;
    const rows = (cursor ??= []);
    const answer: Callback = (error, all) => {
      if (isFirst && !error) for (const row of (all as unknown[]).reverse()) rows.push(row);
      done?.call(statement, error, rows.pop());
    };
    if (isFirst) run('all', sql, [...bound, answer]);
    else run('exec', '', [answer]);
  };
  for (const method of STATEMENT_METHODS) {
    statement[method] = (...args: unknown[]) => {
      const values = args.filter((arg) => typeof arg !== 'function');
      if (values.length > 0) bound = values;
      if (values.length > 0 || method !== 'get') cursor = undefined;
      if (method === 'get') step(takeCallback(args));
      else run(method, sql, [...bound, ...args.filter((arg) => typeof arg === 'function')]);
      return statement;
    };
  }
  Object.assign(statement, {
    bind,
    reset: (...args: unknown[]) => afterRuns(args),
    finalize: (...args: unknown[]) => afterRuns(args),
  });
  return bind(...initial);
}
