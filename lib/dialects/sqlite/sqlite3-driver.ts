import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import { type Call, type Driver, type Fault, type Gateway, type Row, takeCallback } from '../driver';
import { faultError } from '../driver-errors';
import { callback, type Work } from '../work';

type Callback = (this: unknown, error: unknown, value?: unknown) => void;
type Method = 'run' | 'all' | 'get' | 'map' | 'exec';
type Database = Record<Method, (sql: string, ...args: unknown[]) => unknown> & {
  emit(event: string, error: unknown): void;
};

/** What a callback gets: the driver passes `lastID` and `changes` on `this`. */
interface Result {
  context: unknown;
  value?: unknown;
}

const STATEMENT_METHODS = ['run', 'all', 'get', 'map', 'each'] as const;
const NO_ROWS = { all: (): unknown => [], map: (): unknown => ({}) } as Partial<Record<Method, () => unknown>>;

/** The `sqlite3` driver. */
export class Sqlite3Driver implements Driver {
  readonly #real: Database;
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.#real = connection as unknown as Database;
  }

  *query(sql: string, bindings?: readonly unknown[]): Work<Row[]> {
    // `exec` makes one trip to the thread pool, where `all` makes two.
    if (/^(?:select|pragma)/.test(sql))
      return yield* callback<Row[]>((resume) => this.#real.all(sql, bindings ?? [], resume));
    yield* callback((resume) => this.#real.exec(sql, resume));
    return [];
  }

  error(fault: Fault): Error {
    return faultError(this.#client, fault);
  }

  standIn(gateway: Gateway): object {
    const run = (method: Method | 'each', sql: string, args: unknown[]): void => {
      if (method === 'each') return each(args, (rest) => run('all', sql, rest));
      const done = takeCallback<Callback>(args) ?? ((error) => error && this.#real.emit('error', error));
      gateway.submit(this.#call(method, sql, args), (error, result) => {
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
    return {
      all: chained('all'),
      run: chained('run'),
      get: chained('get'),
      map: chained('map'),
      each: chained('each'),
      exec: chained('exec'),
      prepare: (sql: string, ...args: unknown[]) => prepared(sql, args, run),
      close(done?: Callback): void {
        gateway.close();
        void Promise.resolve(null).then(done);
      },
    };
  }

  #call(method: Method, sql: string, args: unknown[]): Call {
    return {
      sql,
      bindings: [],
      runs: method === 'exec' ? 'all' : 'first',
      send: (part) =>
        callback<Result>((resume) =>
          this.#real[method](part?.text ?? sql, ...args, function (this: unknown, error: unknown, value: unknown) {
            resume(error, { context: this, value });
          }),
        ),
      acknowledge: (): Result => ({ context: { sql, lastID: 0, changes: 0 }, value: NO_ROWS[method]?.() }),
      combine: (): Result => ({ context: undefined }),
    };
  }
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
  const statement: Record<string, unknown> = { sql };
  // Queued behind the statement's runs, as the driver would.
  const afterRuns = (args: unknown[]): object => {
    const done = takeCallback<Callback>(args);
    if (done) run('exec', '', [(error: unknown) => done.call(statement, error)]);
    return statement;
  };
  const bind = (...args: unknown[]): object => {
    afterRuns(args);
    bound = args;
    return statement;
  };
  for (const method of STATEMENT_METHODS) {
    statement[method] = (...args: unknown[]) => {
      const values = args.filter((arg) => typeof arg !== 'function');
      if (values.length > 0) bound = values;
      run(method, sql, [...bound, ...args.filter((arg) => typeof arg === 'function')]);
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
