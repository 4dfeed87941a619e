// Connections that the application opens with a driver itself, beside knex.
import { CallSite, type Site } from '../../intercept/call-site';
import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import { patch } from '../../intercept/patch';
import type { DriverName } from './engine';

type Callback = (...results: never[]) => unknown;
export type Method = (this: KnexConnection, ...args: unknown[]) => unknown;

/** Where a connection goes. */
export interface Address {
  /** A name, an IP address, or the path of a Unix socket. */
  readonly host: string;
  readonly port: number;
  readonly database: string | undefined;
  /** Settings that change what statements do, by name. */
  readonly settings: Readonly<Record<string, unknown>>;
}

/** Calls `use` with a scope's connection proxy, at once or later, or else `fail`. */
export type ProxySource = (use: (proxy: KnexConnection) => void, fail: (error: unknown) => void) => void;

/** One call on such a connection. Both ways to send it return what the driver's method returns. */
export interface OtherCall {
  readonly connection: KnexConnection;
  readonly sql: string;
  /** Sends it on its own connection. For a cursor, `finished` is called at once. It may be called twice. */
  send(finished?: () => void): unknown;
  sendOn(source: ProxySource): unknown;
  /** Sends it once more, with nobody to answer. */
  repeatOn(proxy: KnexConnection): void;
}

/** What the rooms above are asked. */
export interface OtherCallHandler {
  handle(driver: OtherDriver, call: OtherCall): unknown;
  closed(connection: KnexConnection): void;
  /** Whether to note the line that makes a call on a pool. */
  needsSite(): boolean;
  /** A driver calls back in the context of whoever opened the socket, or released the connection. */
  keepContext<F extends Callback>(callback: F): F;
}

export interface OtherDriver {
  readonly name: DriverName;
  readonly engine: 'postgres' | 'mysql';
  /** The driver's files that export a class of connections or pools. */
  readonly modules: RegExp;
  /** Hooks into the prototype, if it is that of the driver's connections or pools. */
  adopt(prototype: object, handler: OtherCallHandler): void;
  addressOf(connection: KnexConnection): Address;
  /** Where the client's connections will go; `undefined` until its settings are known. */
  addressOfClient(client: KnexClient): Address | undefined;
}

let poolCallSite: Site | undefined;

/** The line that makes the current call, on a connection or on its pool. */
export function siteOfCall(): Site {
  return poolCallSite ?? new CallSite();
}

function withSite<T>(site: Site | undefined, work: () => T): T {
  const outer = poolCallSite;
  poolCallSite = site;
  try {
    return work();
  } finally {
    poolCallSite = outer;
  }
}

/** Patches those of the methods that the prototype itself defines. */
export function patchOwn(
  prototype: object,
  names: readonly string[],
  replace: (original: Method, name: string) => Method,
): void {
  for (const name of names) {
    if (Object.hasOwn(prototype, name))
      patch(prototype as Record<string, Method>, name, (method) => replace(method, name));
  }
}

/** Carries the caller's context and line from a pool's `senders` through its `lender` to the connection. */
export function patchPool(prototype: object, lender: string, senders: string[], handler: OtherCallHandler): void {
  patchOwn(
    prototype,
    senders,
    (send) =>
      function (...args) {
        return withSite(handler.needsSite() ? new CallSite() : undefined, () => send.apply(this, args));
      },
  );
  patchOwn(
    prototype,
    [lender],
    (lend) =>
      function (...args) {
        const [borrower] = args;
        if (typeof borrower !== 'function') return lend.apply(this, args);
        const site = poolCallSite;
        const receive = (...results: unknown[]): unknown =>
          withSite(site, () => (borrower as Method).apply(this, results));
        return withSite(undefined, () => lend.call(this, handler.keepContext(receive)));
      },
  );
}

/** Tells the handler when the application closes a connection. */
export function patchClosers(prototype: object, closers: string[], handler: OtherCallHandler): void {
  patchOwn(
    prototype,
    closers,
    (close) =>
      function (...args) {
        handler.closed(this);
        return close.apply(this, args);
      },
  );
}

/** The callback, in its caller's context, with `finished` called first. */
export function answering(handler: OtherCallHandler, callback: Method, finished: (() => void) | undefined): Method {
  return handler.keepContext(function (this: KnexConnection, ...results: unknown[]) {
    finished?.();
    return withSite(undefined, () => callback.apply(this, results));
  });
}
