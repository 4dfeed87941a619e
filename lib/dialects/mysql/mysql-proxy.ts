import { EventEmitter } from 'node:events';
import { type ProxyTarget, listOf, takeCallback } from '../common/driver';
import { MysqlCall, type Result, type Send } from './mysql-call';
import type { MysqlCallback, MysqlDriver } from './mysql-driver';
import type { MysqlProfile } from './profile';
import { CHANGE_USER } from './statement-info';
import { RowEmitter, RowEvents } from './row-events';

type Method = (...args: unknown[]) => unknown;
type Query = string | QueryOptions;

interface QueryOptions {
  sql: string;
  values?: unknown;
  /** Where an object from `createQuery` keeps its callback, in mysql and in mysql2. */
  _callback?: MysqlCallback;
  onResult?: MysqlCallback;
}

/** Texts whose meaning for the scope lies in their values. */
const OPAQUE = /\?\?|^\s*(?:savepoint|release|rollback|set\s+(?:\w+\s+)?\S*autocommit)\b/i;

export function mysqlProxy(driver: MysqlDriver, target: ProxyTarget): object {
  const real = driver.real as unknown as Record<string, Method | undefined>;
  let events: RowEvents | undefined;
  const rowEvents = (): RowEvents => {
    events ??= new RowEvents();
    return events;
  };

  /** The real connection may have another instance's options at this moment. */
  const format = (sql: string, values: unknown): string => {
    const config = { ...driver.real.config, ...(target.profile as MysqlProfile | undefined)?.options };
    return String(real.format?.call(Object.create(real, { config: { value: config } }), sql, values));
  };

  const submit = (
    sql: string,
    values: unknown,
    done: MysqlCallback | undefined,
    send: Send,
    given?: EventEmitter,
  ): RowEmitter => {
    const emitter = given ?? new RowEmitter();
    target.submit(new MysqlCall(driver, target, sql, listOf(values), send), (error, result) => {
      if (!done) rowEvents().deliver(emitter, error, result as Result);
      else if (error) done(error);
      else done(null, ...(result as Result));
    });
    return emitter as RowEmitter;
  };

  const run = (method: string, query: Query, rest: unknown[]): RowEmitter => {
    let options = typeof query === 'string' ? { sql: query } : query;
    const done = takeCallback<MysqlCallback>(rest) ?? options._callback ?? options.onResult;
    let values = rest[0] ?? options.values;
    // The driver would answer such an object itself, and never call us back.
    const made = query instanceof EventEmitter ? query : undefined;
    if (made) options = { sql: options.sql };
    // mariadb, which has no `config`, cannot format.
    if (method === 'query' && driver.real.config && values !== undefined && OPAQUE.test(options.sql)) {
      options = { ...options, sql: format(options.sql, values), values: undefined };
      values = undefined;
    }
    const send: Send = (part, sent) =>
      part
        ? real[method]?.(
            { ...options, sql: part.text, values: undefined },
            Array.isArray(values) ? part.bindings : values,
            sent,
          )
        : real[method]?.(options, values, sent);
    return submit(options.sql, values, done, send, made);
  };

  const prepare = (query: Query, done: MysqlCallback): unknown =>
    real.prepare?.(query, (error: unknown, prepared: { execute: Method }) => {
      if (error) return done(error);
      const execute = (...rest: unknown[]): RowEmitter => {
        const given = takeCallback<MysqlCallback>(rest);
        return submit(typeof query === 'string' ? query : query.sql, rest[0], given, (_, sent) =>
          prepared.execute(rest[0] ?? [], sent),
        );
      };
      const members: Record<string | symbol, unknown> = {
        execute,
        executeStream: 'executeStream' in prepared ? (values: unknown) => execute(values).stream() : undefined,
      };
      done(
        null,
        new Proxy(prepared, {
          get: (target, key) => (Object.hasOwn(members, key) ? members[key] : bound(target, key)),
        }),
      );
    });

  const control =
    (sql: string) =>
    (...args: unknown[]) =>
      run('query', sql, [takeCallback(args) ?? (() => {})]);
  const close = (...args: unknown[]): void => {
    target.close();
    void Promise.resolve(null).then(takeCallback<MysqlCallback>(args));
  };

  return {
    query: (query: Query, ...rest: unknown[]) => run('query', query, rest),
    execute: real.execute && ((query: Query, ...rest: unknown[]) => run('execute', query, rest)),
    batch: real.batch && ((query: Query, ...rest: unknown[]) => run('batch', query, rest)),
    queryStream: real.queryStream && ((query: Query, values: unknown) => run('query', query, [values]).stream()),
    prepare: real.prepare && prepare,
    importFile:
      real.importFile &&
      ((options: object, done: MysqlCallback = () => {}) =>
        void submit('source', [], done, (_, sent) => real.importFile?.(options, sent))),
    pause: () => rowEvents().pause(),
    resume: () => events?.resume(),
    beginTransaction: control('START TRANSACTION'),
    commit: control('COMMIT'),
    rollback: control('ROLLBACK'),
    // On the real connection, each of these would end the scope's transaction, or hand it to somebody else.
    changeUser: control(CHANGE_USER),
    end: close,
    close: real.close && close,
    destroy: close,
    reset: real.reset && close,
    release: real.release && close,
    // mysql2's promise API wraps whatever it is called on.
    promise: real.promise,
  };
}

function bound(target: object, key: string | symbol): unknown {
  const value: unknown = Reflect.get(target, key);
  return typeof value === 'function' ? value.bind(target) : value;
}
