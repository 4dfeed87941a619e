import { EventEmitter } from 'node:events';
import { knex } from 'knex';
import { SandboxError } from '../support/errors';
import { emitWarning } from '../support/warnings';
import { onFirstClient } from './builder-client';
import type { Interceptor } from './interceptor';
import type { KnexClient, KnexRunner } from './knex-internals';
import { watchClients } from './live-clients';
import { knexTooOld } from './knex-version';
import { patch } from './patch';
import { patchCallers } from './patch-callers';
import { patchConnections } from './patch-connections';
import { patchStatements } from './patch-statements';
import { isOfAnotherFile } from './realms';

const CLIENT_MODULE = /[\\/]lib[\\/](?:client|dialects[\\/][\w-]+[\\/]index)\.js$/;
const CANNOT_WATCH =
  'On this version of Node, knex-sandbox cannot find a second or bundled copy of knex, or a pool that knex did not ' +
  'make, so their writes may commit. Pass each knex instance to the scope, and update knex-sandbox.';
const adopted = new WeakSet<object>();
const examined = new WeakSet<object>();
let interceptor: Interceptor | undefined;

/**
 * Hooks into knex for good: a statement can arrive long after its scope ended, and must not commit then.
 * With no scope and no recording, every hook falls through.
 */
export function install(handlers: Interceptor): void {
  // Before 0.95 the package exports nothing under this name.
  if (typeof knex !== 'function') throw knexTooOld();
  interceptor = handlers;
  adoptClass(knex.Client);
  adoptLoadedClasses();
}

/** Hooks into the client classes that are loaded already, of every copy of knex. */
export function adoptLoadedClasses(): void {
  for (const file of Object.keys(require.cache ?? {})) {
    if (CLIENT_MODULE.test(file)) adoptClass(require.cache[file]?.exports);
  }
}

/**
 * Hooks into the class of each client as it is constructed, whatever loaded that class. Every client is an
 * EventEmitter. Returns the function that stops this.
 */
export function adoptConstructedClasses(alsoAdopt: (constructor: unknown) => void): () => void {
  const emitter = EventEmitter as unknown as { init: (this: object, options: unknown) => void };
  const { init } = emitter;
  let isWatching = true;
  let wasCalled = false;
  const met = new WeakSet<object>();
  function adoptAndInit(this: object, options: unknown): void {
    wasCalled = true;
    const prototype = Object.getPrototypeOf(this) as object;
    // Every builder comes this way, so a class that we have met must cost one look-up.
    if (isWatching && !met.has(prototype)) {
      met.add(prototype);
      if (!isOfAnotherFile(prototype)) for (const adopter of [adoptClass, alsoAdopt]) adopter(this.constructor);
    }
    init.call(this, options);
  }
  emitter.init = adoptAndInit;
  new EventEmitter();
  if (!wasCalled) emitWarning(new SandboxError('KNEX_SANDBOX_UNSUPPORTED_VERSION', CANNOT_WATCH));
  return () => {
    isWatching = false;
    // node:domain may have wrapped ours since.
    if (emitter.init === adoptAndInit) emitter.init = init;
  };
}

/**
 * Jest and Vitest's vm pools load this package anew, in a new realm, for each test file, while Node's own modules
 * stay. So what `start` attaches to those is detached by the next file, or it would keep this file's modules alive.
 */
export function attachUntilNextRealm(name: string, start: () => () => void): void {
  const holder = EventEmitter as unknown as Record<symbol, { realm: object; detach(): void } | undefined>;
  const key = Symbol.for(`knex-sandbox.${name}.1`);
  if (holder[key]?.realm !== Object) holder[key]?.detach();
  Object.defineProperty(holder, key, { value: { realm: Object, detach: start() }, configurable: true });
}

/** Hooks into a client class and its ancestors. A builder class leads to its client, and anything else is ignored. */
export function adoptClass(candidate: unknown): void {
  const prototype = (candidate as { prototype?: Partial<KnexClient> } | null | undefined)?.prototype;
  if (!prototype || examined.has(prototype)) return;
  examined.add(prototype);
  if (prototype.acquireConnection && prototype.runner) adopt(prototype as KnexClient);
  else onFirstClient(prototype, (client) => adoptClass(client.constructor));
}

function adopt(prototype: KnexClient): void {
  if (!interceptor || adopted.has(prototype)) return;
  adopted.add(prototype);
  const parent = Object.getPrototypeOf(prototype) as Partial<KnexClient>;
  if (parent.runner) adopt(parent as KnexClient);
  else patchBase(prototype, interceptor);
  patchCallers(prototype, interceptor);
}

function patchBase(base: KnexClient, handlers: Interceptor): void {
  const runner = Object.getPrototypeOf(base.runner({})) as KnexRunner;
  patchConnections(base, runner, handlers);
  patchStatements(base, runner, handlers);
  watchClients(base);
  // Every client's constructor calls `raw`, which is how we meet the dialects that load later.
  patch(
    base,
    'raw',
    (raw) =>
      function (this: KnexClient, ...parts) {
        adoptClass(this.constructor);
        return raw.apply(this, parts);
      },
  );
}
