import { callAs, takeCallingRunner } from './calling-runner';
import type { Interceptor } from './interceptor';
import type { KnexClient, KnexConnection, KnexQuery, KnexRunner } from './knex-internals';
import { patch } from './patch';
import { advanceSchemaGeneration, mayChangeSchema } from './schema-generation';
import { Answer, StatementRequest } from './statement-request';

/**
 * The client, with the dialect's way to the driver replaced for one call. Patching the dialect's prototype
 * instead would collide with mock-knex and with subclasses, which do that too. An object that inherits from the
 * client is slower than a Proxy, since each transaction has a client of its own.
 */
function detour<K extends '_query' | '_stream'>(client: KnexClient, method: K, replacement: KnexClient[K]): KnexClient {
  return new Proxy(client, {
    get(target, key): unknown {
      if (key === method) return replacement;
      // Listeners get the client itself as `this`.
      return key === 'emit' ? target.emit.bind(target) : Reflect.get(target, key);
    },
  });
}

export function patchStatements(base: KnexClient, runner: KnexRunner, interceptor: Interceptor): void {
  patch(
    runner,
    'query',
    (runQuery) =>
      function (this: KnexRunner, query) {
        if (!interceptor.watches(this.connection)) return runQuery.call(this, query);
        const send = (): Promise<unknown> => callAs(this, () => runQuery.call(this, query));
        // Waiting for a turn must not count against a timeout, nor its cancel hit the statement of another.
        return query.timeout ? interceptor.whenAdmitted(this.connection, query.sql, send) : send();
      },
  );

  patch(
    base,
    'query',
    (runQuery) =>
      function (this: KnexClient, connection, query) {
        const caller = takeCallingRunner();
        const handle = (_: KnexConnection, compiled: KnexQuery): Promise<unknown> =>
          interceptor.handle(new StatementRequest(this, connection, compiled, caller));
        const client = interceptor.watches(connection) ? detour(this, '_query', handle) : this;
        const response = runQuery.call(client, connection, query);
        if (mayChangeSchema(connection, query)) response.then(advanceSchemaGeneration, advanceSchemaGeneration);
        return response;
      },
  );

  patch(
    base,
    'stream',
    (runStream) =>
      function (this: KnexClient, connection, query, stream, options) {
        const caller = takeCallingRunner();
        const handle = (): Promise<unknown> =>
          interceptor.handle(new StatementRequest(this, connection, query, caller, { stream, options }));
        const client = interceptor.watches(connection) ? detour(this, '_stream', handle) : this;
        return runStream.call(client, connection, query, stream, options);
      },
  );

  patch(
    base,
    'postProcessResponse',
    (postProcess) =>
      function (this: KnexClient, response, context) {
        return response instanceof Answer ? response.value : postProcess.call(this, response, context);
      },
  );
}
