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

interface Client extends KnexConnection {
  connectionParameters: { host: string; port: number; database?: string; user?: string; options?: string };
  connection: { parsedStatements: Record<string, string | undefined> };
  _types: unknown;
  query: Method;
}

/** A query's config, or else a cursor or stream. */
interface Query {
  text?: string;
  name?: string;
  values?: unknown;
  types?: unknown;
  callback?: Method;
  cursor?: { text?: string };
  submit?: unknown;
  handleError?(error: unknown, connection: unknown): void;
}

class PgCall implements OtherCall {
  readonly sql: string;
  readonly #query: Query;
  readonly #args: unknown[];
  readonly #original: Method;
  readonly #handler: OtherCallHandler;

  constructor(
    readonly connection: Client,
    args: unknown[],
    original: Method,
    handler: OtherCallHandler,
  ) {
    this.#query = typeof args[0] === 'string' ? { text: args[0] } : (args[0] as Query);
    this.#args = args;
    this.#original = original;
    this.#handler = handler;
    const { text, cursor, name = '' } = this.#query;
    this.sql = String(text ?? cursor?.text ?? connection.connection.parsedStatements[name] ?? '');
  }

  send(finished?: () => void): unknown {
    const args = this.#args.map((each) =>
      typeof each === 'function' ? answering(this.#handler, each as Method, finished) : each,
    );
    const result = this.#original.apply(this.connection, args) as Partial<Promise<unknown>> | undefined;
    if (finished && result?.finally) return result.finally(finished);
    if (!args.some((each) => typeof each === 'function')) finished?.();
    return result;
  }

  sendOn(source: ProxySource): unknown {
    const query = this.#query;
    if (query.submit) {
      source(
        (proxy) => (proxy as Client).query(...this.#args),
        (error) => query.handleError?.(error, this.connection.connection),
      );
      return query;
    }
    const send = (done: (error: unknown, result?: unknown) => void): void =>
      source((proxy) => (proxy as Client).query(this.#config(), done), done);
    const given = (this.#args.find((each) => typeof each === 'function') as Method | undefined) ?? query.callback;
    if (!given)
      return new Promise((resolve, reject) => send((error, result) => (error ? reject(error) : resolve(result))));
    send(answering(this.#handler, given, undefined));
    return undefined;
  }

  repeatOn(proxy: KnexConnection): void {
    (proxy as Client).query(this.#config(), () => {});
  }

  /** Rows are read with this connection's parsers. A statement goes unnamed, since another may use its name. */
  #config(): Query {
    const query = this.#query;
    const values = typeof this.#args[1] === 'function' ? undefined : this.#args[1];
    const types = query.types ?? this.connection._types;
    return { ...query, text: this.sql, values: values ?? query.values, types, name: undefined, callback: undefined };
  }
}

function addressOf({ connectionParameters }: Client, searchPath?: unknown): Address {
  const { host, port, database, user, options } = connectionParameters;
  return { host, port, database, settings: { user, options, searchPath } };
}

export const otherPg: OtherDriver = {
  name: 'pg',
  engine: 'postgres',
  modules: /[\\/](?:pg[\\/]lib[\\/]client|pg-pool[\\/]index)\.js$/,

  adopt(prototype, handler) {
    if (Object.hasOwn(prototype, '_pulseQueue') && 'newClient' in prototype)
      patchPool(prototype, 'connect', ['query'], handler);
    if (!Object.hasOwn(prototype, '_pulseQueryQueue') || !('_handleReadyForQuery' in prototype)) return;
    patchClosers(prototype, ['end'], handler);
    patchOwn(
      prototype,
      ['query'],
      (query) =>
        function (...args) {
          if (isKnexConnection(this) || !args[0]) return query.apply(this, args);
          return handler.handle(otherPg, new PgCall(this as Client, args, query, handler));
        },
    );
  },

  addressOf: (connection) => addressOf(connection as Client),

  addressOfClient(client) {
    const settings = settingsOf(client);
    if (!settings) return undefined;
    // The driver adds what the environment and a connection string say. This opens nothing.
    const { Client } = client.driver as { Client: new (settings: object) => Client };
    return addressOf(new Client(settings), client.config.searchPath);
  },
};
