import { noteSite } from './builder-origin';
import type { Interceptor } from './interceptor';
import type { KnexBuilder, KnexClient } from './knex-internals';
import { patch } from './patch';

// A dialect's method may call that of its parent class, which is patched as well.
let inPatchedMethod = false;

// A transaction's client has no pool and no link to its instance, but shares that one's config.
const instances = new WeakMap<object, KnexClient>();

/** The client of the instance that a transaction came from; any other client is its own. */
export function instanceBehind(client: KnexClient): KnexClient {
  return (client.transacting && instances.get(client.config)) || client;
}

/** A statement begins with a keyword or a comment. An ORM's fragments, such as `??` and `count(*)`, mostly do not. */
const LIKE_A_STATEMENT = /^[\s(]*(?:[a-z]+(?:[\s;]|$)|--|\/\*|#)/i;

/** Whether the builder is one that is seldom reported: a query builder, or a raw fragment for one. */
function isPlain(method: string, sql: unknown): boolean {
  return method === 'queryBuilder' || (method === 'raw' && !(typeof sql === 'string' && LIKE_A_STATEMENT.test(sql)));
}

function outermost<T>(call: () => T): T {
  inPatchedMethod = true;
  try {
    return call();
  } finally {
    inPatchedMethod = false;
  }
}

/** A clone is made without the client, and a truncate is no plain query. knex exports no builder class, so we take it from a builder. */
function patchBuilder(base: KnexClient, interceptor: Interceptor): void {
  const bare = Object.create(base) as KnexClient;
  const builder = Object.getPrototypeOf(bare.queryBuilder()) as Record<
    'clone' | 'truncate',
    (this: { client: KnexClient }, ...parts: unknown[]) => KnexBuilder
  >;
  for (const method of ['clone', 'truncate'] as const) {
    patch(
      builder,
      method,
      (make) =>
        function (...parts) {
          const made = make.apply(this, parts);
          if (interceptor.needsSite(method === 'clone', this.client.transacting === true)) noteSite(made);
          return made;
        },
    );
  }
}

/** Patches the methods that run in the application's own call, of those that this client class defines. */
export function patchCallers(prototype: KnexClient, interceptor: Interceptor): void {
  // Every dialect's builder descends from that of the base class.
  if (!('runner' in Object.getPrototypeOf(prototype))) patchBuilder(prototype, interceptor);
  for (const method of ['queryBuilder', 'schemaBuilder', 'raw'] as const) {
    if (!Object.hasOwn(prototype, method)) continue;
    patch(
      prototype,
      method,
      (make) =>
        function (this: KnexClient, ...parts: unknown[]): KnexBuilder {
          if (inPatchedMethod || !interceptor.needsSite(isPlain(method, parts[0]), this.transacting === true))
            return make.apply(this, parts);
          const builder = outermost(() => make.apply(this, parts));
          noteSite(builder);
          return builder;
        },
    );
  }

  if (!Object.hasOwn(prototype, 'transaction')) return;
  patch(
    prototype,
    'transaction',
    (transaction) =>
      function (this: KnexClient, container, config, outer) {
        if (inPatchedMethod || this.transacting) return transaction.call(this, container, config, outer);
        instances.set(this.config, this);
        return interceptor.transact(container, (wrapped) =>
          outermost(() => transaction.call(this, wrapped, config, outer)),
        );
      },
  );
}
