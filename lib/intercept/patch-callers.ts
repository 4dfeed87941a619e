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

function outermost<T>(call: () => T): T {
  inPatchedMethod = true;
  try {
    return call();
  } finally {
    inPatchedMethod = false;
  }
}

/** A clone is made without the client. knex exports no builder class, so we take it from a builder. */
function patchClone(base: KnexClient, interceptor: Interceptor): void {
  const bare = Object.create(base) as KnexClient;
  patch(
    Object.getPrototypeOf(bare.queryBuilder()) as { clone: (this: unknown) => KnexBuilder },
    'clone',
    (clone) =>
      function () {
        const copy = clone.call(this);
        if (interceptor.needsSite()) noteSite(copy);
        return copy;
      },
  );
}

/** Patches the methods that run in the application's own call, of those that this client class defines. */
export function patchCallers(prototype: KnexClient, interceptor: Interceptor): void {
  // Every dialect's builder descends from that of the base class.
  if (!('runner' in Object.getPrototypeOf(prototype))) patchClone(prototype, interceptor);
  for (const method of ['queryBuilder', 'schemaBuilder', 'raw'] as const) {
    if (!Object.hasOwn(prototype, method)) continue;
    patch(
      prototype,
      method,
      (make) =>
        function (this: KnexClient, ...parts: unknown[]): KnexBuilder {
          if (inPatchedMethod || !interceptor.needsSite()) return make.apply(this, parts);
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
