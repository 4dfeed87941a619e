import { checkoutOf } from '../connection/connection-proxy';
import type { StatementInfo } from '../dialects/common/statement-info';
import type { Address, OtherCall, OtherDriver, ProxySource } from '../dialects/common/other-connections';
import type { KnexConnection } from '../intercept/knex-internals';
import { keywordAt } from '../sql/tokens';
import type { ScopeNode } from './scope-node';
import { endIfBrief, isBrief } from './unscoped-work';

interface DriverConnection extends KnexConnection {
  query(sql: string, done: () => void): unknown;
  end(done: () => void): unknown;
}

const ignore = (): void => {};

/** A scope's checkout that stands in for a connection of the application, until the scope ends. */
export class JoinedCheckout {
  readonly #ready: Promise<KnexConnection>;
  readonly #repeated = new WeakSet<OtherCall>();
  #proxy: KnexConnection | undefined;
  #waiting = 0;
  hasFailed = false;
  /** Its scope has ended. */
  hasEnded = false;

  constructor(acquired: Promise<KnexConnection>) {
    this.#ready = acquired.then((proxy) => {
      const checkout = checkoutOf(proxy);
      (checkout?.scope as ScopeNode | undefined)?.onEnd(() => {
        this.hasEnded = true;
        checkout?.release();
        return Promise.resolve();
      });
      return proxy;
    });
    this.#ready.catch(() => {
      this.hasFailed = true;
    });
  }

  /** Calls keep their order. `settings` are made first, where the checkout lacks them. */
  source(settings: Iterable<OtherCall>): ProxySource {
    const missing = [...settings].filter((call) => !this.#repeated.has(call));
    for (const call of missing) this.#repeated.add(call);
    return (use, fail) => {
      const send = (proxy: KnexConnection): void => {
        for (const call of missing) call.repeatOn(proxy);
        use(proxy);
      };
      if (this.#proxy && this.#waiting === 0) return send(this.#proxy);
      this.#waiting++;
      this.#ready
        .then((proxy) => {
          this.#proxy = proxy;
          this.#waiting--;
          send(proxy);
        })
        .catch(fail);
    };
  }

  /** Rolls back the transaction that it may be in. */
  close(): void {
    this.source([])((proxy) => (proxy as DriverConnection).end(() => this.finishIfBrief()), ignore);
  }

  /** Between two tests a checkout has a scope of its own. This ends that after the calls so far. */
  finishIfBrief(): void {
    this.source([])((proxy) => {
      const scope = checkoutOf(proxy)?.scope;
      if (scope && isBrief(scope)) (proxy as DriverConnection).query('select 1', () => endIfBrief(scope));
    }, ignore);
  }
}

/** What we know of a connection that is not knex's. */
export class OtherConnection {
  static readonly #known = new WeakMap<KnexConnection, OtherConnection>();

  address: Address;
  /** Where its open transaction began. The rest of that transaction has to go the same way. */
  transactionOn: JoinedCheckout | 'itself' | undefined;
  /** What it has set for its session, as a pool's `connect` listener does, by text. */
  readonly settings = new Map<string, OtherCall>();
  readonly checkouts = new WeakMap<ScopeNode, JoinedCheckout>();

  static of(driver: OtherDriver, connection: KnexConnection): OtherConnection {
    const other = this.#known.get(connection) ?? new OtherConnection(driver.addressOf(connection));
    this.#known.set(connection, other);
    return other;
  }

  static close(connection: KnexConnection): void {
    const { transactionOn } = this.#known.get(connection) ?? {};
    this.#known.delete(connection);
    if (transactionOn instanceof JoinedCheckout) transactionOn.close();
  }

  private constructor(address: Address) {
    this.address = address;
  }

  /** Whether the call sets up the connection's session. It is then noted, to be repeated in each scope. */
  noteSetting(call: OtherCall, infos: readonly StatementInfo[]): boolean {
    if (this.transactionOn || infos.length === 0 || !infos.every(isSetting)) return false;
    for (const { statement } of infos) {
      if (keywordAt(statement.tokens, 0) === 'use')
        this.address = { ...this.address, database: nameIn(statement.text) };
    }
    if (/^\s*use\b/i.test(call.sql)) return true;
    this.settings.delete(call.sql);
    this.settings.set(call.sql, call);
    return true;
  }

  followTransaction(infos: readonly StatementInfo[], sentOn: JoinedCheckout | 'itself'): void {
    for (const { control } of infos) {
      if (control?.type === 'begin') this.transactionOn = sentOn;
      else if ((control?.type === 'commit' || control?.type === 'rollback') && !control.chain)
        this.transactionOn = undefined;
    }
  }
}

const nameIn = (use: string): string => use.replace(/^\s*use\s+|[`;\s]/gi, '');

function isSetting({ statement, control }: StatementInfo): boolean {
  // A user variable of MySQL holds data, not a setting.
  const isVariable = /(?<!@)@(?!@)/.test(statement.text);
  return !control && !isVariable && /^(?:set|reset|use)$/.test(keywordAt(statement.tokens, 0));
}
