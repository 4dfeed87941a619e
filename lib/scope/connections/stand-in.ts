import type { KnexConnection } from '../../intercept/knex-internals';
import type { StatementRequest } from '../../intercept/statement-request';
import type { ScopeNode } from '../scope-node';

/** One acquire of a connection inside a scope. */
export interface Loan {
  readonly scope: ScopeNode;
  /** The same for all loans that share a transaction state. */
  readonly session: object;
  /** The members in which the stand-in differs from the real connection. */
  readonly overrides: object;
  send(request: StatementRequest): Promise<unknown>;
  whenAdmitted(sql: string, send: () => Promise<unknown>): Promise<unknown>;
  release(): void;
}

const LOAN = Symbol('loan');
type Members = Record<string | symbol, unknown>;

export function loanOf(connection: KnexConnection | undefined): Loan | undefined {
  return (connection as { [LOAN]?: Loan } | undefined)?.[LOAN];
}

class Forwarding implements ProxyHandler<Members> {
  readonly #real: Members;
  readonly #loan: Loan;

  constructor(real: object, loan: Loan) {
    this.#real = real as Members;
    this.#loan = loan;
  }

  get(own: Members, key: string | symbol, standIn: unknown): unknown {
    if (key === LOAN) return this.#loan;
    if (key === 'constructor') return this.#real.constructor;
    if (Object.hasOwn(own, key)) return own[key];
    const { overrides } = this.#loan;
    if (key in overrides) return (overrides as Members)[key];
    const real = this.#real;
    const value = real[key];
    if (typeof value !== 'function') return value;
    // Native methods and private fields need the real object, but a chained call must not reach it.
    return (...args: unknown[]): unknown => {
      const result: unknown = value.apply(real, args);
      return result === real ? standIn : result;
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
export function standInFor(
  real: KnexConnection,
  loan: Loan,
  written: KnexConnection = { __knexTxId: undefined },
): KnexConnection {
  return new Proxy(written as Members, new Forwarding(real, loan));
}
