import { callAs, takeCallingRunner } from './calling-runner';
import type { ConnectionInterceptor } from './interceptor';
import type { KnexClient, KnexConnection, KnexRunner } from './knex-internals';
import { patch } from './patch';

const KNEX_ACQUIRE = Symbol('knex.acquireConnection');
type Patched = KnexClient & { [KNEX_ACQUIRE]: KnexClient['acquireConnection'] };

/** A real connection from the client's pool, whatever scope is open. */
export function acquireFromPool(client: KnexClient): Promise<KnexConnection> {
  return (client as Patched)[KNEX_ACQUIRE]();
}

export function patchConnections(base: KnexClient, runner: KnexRunner, interceptor: ConnectionInterceptor): void {
  patch(
    runner,
    'ensureConnection',
    (ensureConnection) =>
      function (this: KnexRunner, work, stream) {
        // A stream goes to the client without passing the runner's `query`.
        const start = stream === undefined ? work : () => callAs(this, () => work(this, stream));
        return callAs(this, () => ensureConnection.call(this, start, stream));
      },
  );

  patch(base, 'acquireConnection', (acquire) => {
    Object.defineProperty(base, KNEX_ACQUIRE, { value: acquire });
    return function (this: KnexClient) {
      const builder = takeCallingRunner()?.builder;
      // Without a live pool, knex has its own error to give.
      return (this.pool && !this.pool.destroyed && interceptor.acquire(this, builder)) || acquire.call(this);
    };
  });

  patch(
    base,
    'releaseConnection',
    (release) =>
      function (this: KnexClient, connection) {
        return interceptor.release(connection) ? Promise.resolve() : release.call(this, connection);
      },
  );

  patch(
    base,
    'destroy',
    (destroy) =>
      function (this: KnexClient, callback) {
        const pinned = interceptor.beforeDestroy(this);
        if (!pinned) return destroy.call(this, callback);
        return pinned.then((isPinned) => {
          if (isPinned && this._ownsPool !== false) {
            // The pool waits for the pinned connection, so it finishes by itself when the scope ends.
            void this.pool?.destroy();
            this.pool = undefined;
          }
          return destroy.call(this, callback);
        });
      },
  );
}
