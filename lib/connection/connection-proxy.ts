import type { KnexConnection } from '../intercept/knex-internals';
import type { StatementRequest } from '../intercept/statement-request';
import type { Owner } from './owner';

/** One acquire of a connection inside a scope. */
export interface Checkout {
  readonly scope: Owner;
  /** The same for all checkouts that share a transaction state. */
  readonly session: object;
  /** The members in which the proxy differs from the real connection. */
  readonly overrides: object;
  send(request: StatementRequest): Promise<unknown>;
  whenAdmitted(sql: string, send: () => Promise<unknown>): Promise<unknown>;
  release(): void;
}

const CHECKOUT = Symbol('checkout');
type Members = Record<string | symbol, unknown>;

export function checkoutOf(connection: KnexConnection | undefined): Checkout | undefined {
  return (connection as { [CHECKOUT]?: Checkout } | undefined)?.[CHECKOUT];
}

class Forwarding implements ProxyHandler<Members> {
  readonly #real: Members;
  readonly #checkout: Checkout;

  constructor(real: object, checkout: Checkout) {
    this.#real = real as Members;
    this.#checkout = checkout;
  }

  get(own: Members, key: string | symbol, proxy: unknown): unknown {
    if (key === CHECKOUT) return this.#checkout;
    if (key === 'constructor') return this.#real.constructor;
    if (Object.hasOwn(own, key)) return own[key];
    const { overrides } = this.#checkout;
    if (key in overrides) return (overrides as Members)[key];
    const real = this.#real;
    const value = real[key];
    if (typeof value !== 'function') return value;
    // Native methods and private fields need the real object, but a chained call must not reach it.
    return (...args: unknown[]): unknown => {
      const result: unknown = value.apply(real, args);
      return result === real ? proxy : result;
    };
  }

  has(own: Members, key: string | symbol): boolean {
    return key in own || key in this.#real;
  }

  getPrototypeOf(): object | null {
    return Object.getPrototypeOf(this.#real) as object | null;
  }
}

/** Looks like the real connection, but keeps what is written on it, such as knex's transaction id, to itself. */
export function connectionProxy(
  real: KnexConnection,
  checkout: Checkout,
  written: KnexConnection = { __knexTxId: undefined },
): KnexConnection {
  return new Proxy(written as Members, new Forwarding(real, checkout));
}
