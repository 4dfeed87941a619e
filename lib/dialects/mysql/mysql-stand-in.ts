import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { type Call, type Gateway, listOf, type Part, takeCallback } from '../driver';
import { callback, type Work } from '../work';
import type { MysqlCallback, MysqlDriver } from './mysql-driver';

type Result = [rows: unknown, fields: unknown];
type Method = (...args: unknown[]) => unknown;
type Send = (part: Part | undefined, done: MysqlCallback) => void;

interface QueryOptions {
  sql: string;
  values?: unknown;
}

class MysqlCall implements Call {
  readonly runs: Call['runs'];
  readonly #driver: MysqlDriver;
  readonly #send: Send;

  constructor(
    driver: MysqlDriver,
    readonly sql: string,
    readonly bindings: readonly unknown[],
    send: Send,
  ) {
    this.runs = driver.runsScripts ? 'all' : 'none';
    this.#driver = driver;
    this.#send = send;
  }

  send(part?: Part): Work<Result> {
    return callback((resume) => this.#send(part, (error, rows, fields) => resume(error, [rows, fields])));
  }

  acknowledge(): Result {
    return [this.#driver.emptyResult(), undefined];
  }

  combine(results: unknown[]): Result {
    // A procedure's answer is a list of result sets already.
    const sets = (results as Result[]).flatMap(([rows, fields]): Result[] =>
      Array.isArray(rows) && Array.isArray(rows[0]) && Array.isArray(fields) && Array.isArray(fields[0])
        ? rows.map((each, index) => [each, fields[index]])
        : [[rows, fields]],
    );
    return [sets.map(([rows]) => rows), sets.map(([, fields]) => fields)];
  }
}

/** What `query` returns without a callback. The rows are read whole, which frees the connection for the reader's own statements. */
class RowEmitter extends EventEmitter {
  readonly deliver: MysqlCallback = (error, rows, fields) => {
    if (error) this.emit('error', error);
    else {
      if (fields) this.emit('fields', fields);
      for (const row of Array.isArray(rows) ? rows : [rows])
        for (const event of ['result', 'data']) this.emit(event, row);
    }
    this.emit('end');
  };

  stream(options?: object): Readable {
    const stream = new Readable({ ...options, objectMode: true, read() {} });
    this.on('fields', (fields) => stream.emit('fields', fields));
    this.on('result', (row) => stream.push(row));
    this.on('error', (error: Error) => stream.destroy(error));
    this.on('end', () => stream.destroyed || stream.push(null));
    return stream;
  }
}

export function mysqlStandIn(driver: MysqlDriver, gateway: Gateway): object {
  const real = driver.real as unknown as Record<string, Method | undefined>;

  const submit = (sql: string, values: unknown, given: MysqlCallback | undefined, send: Send): RowEmitter => {
    const emitter = new RowEmitter();
    const done = given ?? emitter.deliver;
    gateway.submit(new MysqlCall(driver, sql, listOf(values), send), (error, result) =>
      error ? done(error) : done(null, ...(result as Result)),
    );
    return emitter;
  };

  const run = (method: string, query: string | QueryOptions, rest: unknown[]): RowEmitter => {
    const done = takeCallback<MysqlCallback>(rest);
    const options = typeof query === 'string' ? { sql: query } : query;
    const values = rest[0] ?? options.values;
    return submit(options.sql, values, done, (part, sent) => {
      if (!part) return real[method]?.(options, values, sent);
      return real[method]?.(
        { ...options, sql: part.text, values: undefined },
        Array.isArray(values) ? part.bindings : values,
        sent,
      );
    });
  };

  const control =
    (sql: string) =>
    (...args: unknown[]) =>
      run('query', sql, [takeCallback(args) ?? (() => {})]);
  const close = (...args: unknown[]): void => {
    gateway.close();
    void Promise.resolve(null).then(takeCallback<MysqlCallback>(args));
  };

  return {
    query: (query: string | QueryOptions, ...rest: unknown[]) => run('query', query, rest),
    execute: real.execute && ((query: string | QueryOptions, ...rest: unknown[]) => run('execute', query, rest)),
    batch: real.batch && ((query: string | QueryOptions, ...rest: unknown[]) => run('batch', query, rest)),
    queryStream:
      real.queryStream && ((query: string | QueryOptions, values: unknown) => run('query', query, [values]).stream()),
    prepare:
      real.prepare &&
      ((query: string | QueryOptions, done: MysqlCallback) =>
        real.prepare?.(query, (error: unknown, prepared: { execute: Method }) => {
          if (error) return done(error);
          const execute = (...rest: unknown[]): RowEmitter => {
            const given = takeCallback<MysqlCallback>(rest);
            return submit(typeof query === 'string' ? query : query.sql, rest[0], given, (_, sent) =>
              prepared.execute(rest[0] ?? [], sent),
            );
          };
          done(null, new Proxy(prepared, { get: (target, key) => (key === 'execute' ? execute : bound(target, key)) }));
        })),
    beginTransaction: control('START TRANSACTION'),
    commit: control('COMMIT'),
    rollback: control('ROLLBACK'),
    // On the real connection, each of these would end the scope's transaction.
    end: close,
    close: real.close && close,
    destroy: close,
    reset: real.reset && close,
    // mysql2's promise API wraps whatever it is called on.
    promise: real.promise,
  };
}

function bound(target: object, key: string | symbol): unknown {
  const value: unknown = Reflect.get(target, key);
  return typeof value === 'function' ? value.bind(target) : value;
}
