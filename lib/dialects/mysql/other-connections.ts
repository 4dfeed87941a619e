import type { EventEmitter } from 'node:events';
import type { KnexConnection } from '../../intercept/knex-internals';
import { isKnexConnection, settingsOf } from '../../intercept/live-clients';
import {
  type Address,
  answering,
  type Method,
  type OtherCall,
  type OtherCallHandler,
  type OtherDriver,
  patchClosers,
  patchOwn,
  patchPool,
  type ProxySource,
} from '../common/other-connections';
import { STATEMENT_OPTIONS } from './profile';

type Settings = Record<string, unknown>;
type Sender = 'query' | 'execute';

interface Connection extends KnexConnection, Record<Sender, Method> {
  config: Settings;
  format(sql: string, values: unknown, namedPlaceholders: unknown): string;
}

/** What mysql2 makes of a call. A pool makes it before it has a connection. */
interface Command extends EventEmitter {
  sql: string;
  values: unknown;
  namedPlaceholders: unknown;
  onResult?: Method;
  _queryOptions: Settings;
}

const preparedPrototypes = new WeakSet<object>();

class Mysql2Call implements OtherCall {
  readonly sql: string;
  readonly #method: Sender;
  readonly #args: unknown[];
  readonly #original: (args: unknown[]) => unknown;
  readonly #handler: OtherCallHandler;

  constructor(
    readonly connection: Connection,
    method: Sender,
    args: unknown[],
    original: (args: unknown[]) => unknown,
    handler: OtherCallHandler,
  ) {
    this.sql = String(typeof args[0] === 'string' ? args[0] : (args[0] as Command).sql);
    this.#method = method;
    this.#args = args;
    this.#original = original;
    this.#handler = handler;
  }

  send(finished?: () => void): unknown {
    const given = this.#args[0] as Partial<Command>;
    if (given.onResult) given.onResult = answering(this.#handler, given.onResult, finished);
    const command = this.#original(
      this.#args.map((each) =>
        typeof each === 'function' ? answering(this.#handler, each as Method, finished) : each,
      ),
    ) as Command | undefined;
    if (finished) command?.once('end', finished);
    return command;
  }

  sendOn(source: ProxySource): unknown {
    const command = this.#command();
    const options = this.#optionsOf(command);
    const { onResult } = command;
    // A pool takes its connection back at the command's end.
    const done = answering(
      this.#handler,
      (...results) => {
        if (onResult) onResult.apply(command as KnexConnection, results);
        else command.emit('error', results[0]);
        command.emit('end');
      },
      undefined,
    );
    // Without a callback, the rows come as events of the command.
    const args = onResult ? [options, done] : [Object.assign(command, { sql: options.sql, values: options.values })];
    source((proxy) => (proxy as Connection)[this.#method](...args), done);
    return command;
  }

  repeatOn(proxy: KnexConnection): void {
    (proxy as Connection)[this.#method](this.#optionsOf(this.#command()), () => {});
  }

  #command(): Command {
    const [first, values, callback] = this.#args;
    if (typeof first === 'object' && '_queryOptions' in (first as object)) return first as Command;
    const { createQuery } = this.connection.constructor as unknown as { createQuery: (...args: unknown[]) => Command };
    return createQuery(first, values, callback, this.connection.config);
  }

  /** Values are written, and rows are read, as this connection would do it. */
  #optionsOf({ sql, values, _queryOptions, ...command }: Command): Settings {
    const { connection } = this;
    const namedPlaceholders = _queryOptions.namedPlaceholders ?? connection.config.namedPlaceholders;
    const own = Object.fromEntries(STATEMENT_OPTIONS.map((name) => [name, connection.config[name]]));
    const options = { ...own, ..._queryOptions, namedPlaceholders };
    if (this.#method === 'execute') return options;
    const text = connection.format(sql, values ?? [], command.namedPlaceholders || namedPlaceholders);
    return { ...options, sql: text, values: undefined, namedPlaceholders: false };
  }
}

/** A prepared statement goes past its connection's methods. The driver exports no class for it. */
function adoptPrepared(prototype: object, handler: OtherCallHandler): void {
  if (preparedPrototypes.has(prototype)) return;
  preparedPrototypes.add(prototype);
  patchOwn(
    prototype,
    ['execute'],
    (execute) =>
      function (...args) {
        const { _connection: connection, query } = this as { _connection: Connection; query: string };
        if (isKnexConnection(connection)) return execute.apply(this, args);
        const original = ([, ...rest]: unknown[]): unknown => execute.apply(this, rest);
        return handler.handle(otherMysql2, new Mysql2Call(connection, 'execute', [query, ...args], original, handler));
      },
  );
}

function adoptConnections(prototype: object, handler: OtherCallHandler): void {
  patchClosers(prototype, ['end', 'close', 'destroy', 'reset', 'changeUser'], handler);
  patchOwn(
    prototype,
    ['query', 'execute'],
    (send, name) =>
      function (...args) {
        if (isKnexConnection(this) || !args[0]) return send.apply(this, args);
        const original = (given: unknown[]): unknown => send.apply(this, given);
        return handler.handle(otherMysql2, new Mysql2Call(this as Connection, name as Sender, args, original, handler));
      },
  );
  patchOwn(
    prototype,
    ['prepare'],
    (prepare) =>
      function (query, callback) {
        if (isKnexConnection(this) || typeof callback !== 'function') return prepare.call(this, query, callback);
        const receive: Method = function (error, statement) {
          if (statement) adoptPrepared(Object.getPrototypeOf(statement) as object, handler);
          return (callback as Method).call(this, error, statement);
        };
        return prepare.call(this, query, answering(handler, receive, undefined));
      },
  );
}

function addressIn(given: Settings): Address {
  const url = typeof given.uri === 'string' && URL.canParse(given.uri) ? new URL(given.uri) : undefined;
  const { socketPath, host, port, database, user, multipleStatements } = given as Record<string, string | undefined>;
  return {
    host: socketPath ?? host ?? url?.hostname ?? 'localhost',
    port: Number(port ?? url?.port) || 3306,
    database: database ?? (url && decodeURIComponent(url.pathname.slice(1))),
    settings: {
      user: user ?? (url && decodeURIComponent(url.username)),
      multipleStatements: Boolean(multipleStatements),
    },
  };
}

export const otherMysql2: OtherDriver = {
  name: 'mysql2',
  engine: 'mysql',
  modules: /[\\/]mysql2[\\/]lib[\\/](?:base[\\/])?(?:connection|pool)\.js$/,

  adopt(prototype, handler) {
    if (!Object.hasOwn(prototype, 'execute')) return;
    if ('addCommand' in prototype && 'unprepare' in prototype) adoptConnections(prototype, handler);
    else if ('getConnection' in prototype && '_removeConnection' in prototype)
      patchPool(prototype, 'getConnection', ['query', 'execute'], handler);
  },

  addressOf: (connection) => addressIn((connection as Connection).config),

  addressOfClient(client) {
    const settings = settingsOf(client);
    return settings && addressIn(settings);
  },
};
