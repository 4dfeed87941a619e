import { dialectOf, driverOf, infoOf } from '../dialects/dialect-of';
import type { ProxyTarget } from '../dialects/common/driver';
import { followTransaction } from '../dialects/transaction-state';
import type { Origin } from '../intercept/builder-origin';
import type { SandboxError } from '../support/errors';
import { CallSite } from '../intercept/call-site';
import type { KnexConnection } from '../intercept/knex-internals';
import type { StatementRequest } from '../intercept/statement-request';
import { readSql } from '../sql/read-sql';
import type { CheckoutRequest } from '../scope/restorer';
import { writesData } from '../scope/outside-connections';
import { acquireReal } from '../scope/real-connections';
import { type Checkout, connectionProxy } from '../connection/connection-proxy';
import { currentContext } from '../scope/context';
import { lateQuery, OUTSIDE_CONNECTION } from '../connection/differences';
import { scopeOf } from '../scope/ownership';
import { refuseAloud } from '../connection/reports';
import type { ScopeNode } from '../scope/scope-node';
import { RestoreScope, type UsedConnection } from './restore-scope';

const NO_OVERRIDES = {};

function isRollback({ sql, client }: StatementRequest): boolean {
  const dialect = dialectOf(client);
  const [first] = readSql(sql, dialect.engine);
  return first !== undefined && infoOf(first, dialect).control?.type.startsWith('rollback') === true;
}

/** Where direct calls on the driver go once the scope has ended. */
function closedTarget(scope: ScopeNode): ProxyTarget {
  return {
    submit({ sql, synchronous }, done) {
      const error = refuseAloud(lateQuery(scope), { sql, site: new CallSite() });
      if (synchronous) done(error);
      else void Promise.resolve(error).then(done);
    },
    close() {},
    transactionState: 'none',
  };
}

/** The checkout of a real connection, which ends with the scope at the latest. */
class RealCheckout implements Checkout {
  readonly proxy: KnexConnection;
  readonly #used: UsedConnection;
  #onRelease: (() => void) | undefined;
  #refusing: object | undefined;

  constructor(
    readonly scope: ScopeNode,
    readonly session: KnexConnection,
    used: UsedConnection,
    onRelease: () => void,
  ) {
    this.proxy = connectionProxy(session, this);
    this.#used = used;
    this.#onRelease = onRelease;
  }

  get overrides(): object {
    if (this.scope.state !== 'closed') return NO_OVERRIDES;
    this.#refusing ??= driverOf(this.#used.client, this.session).proxy(closedTarget(this.scope));
    return this.#refusing;
  }

  send(request: StatementRequest): Promise<unknown> {
    const { sql } = request;
    if (this.scope.state === 'closed') {
      if (isRollback(request)) return Promise.resolve(request.answer(undefined));
      return request.refuse(refuseAloud(lateQuery(this.scope), { sql, site: request.site }));
    }
    const refusal = this.scope.children.size > 0 ? this.#checkInnerScope(request) : undefined;
    if (refusal) return request.refuse(refusal);

    const used = this.#used;
    const begin = (): Origin => ({ sql, site: currentContext().opening?.site ?? request.site });
    const { during, after } = followTransaction(request, used.transaction, begin);
    used.transaction ??= during;
    const response = request.send();
    if (during !== after) {
      response.then(
        () => Object.assign(used, { transaction: after }),
        // SQLite keeps the transaction open.
        () => Object.assign(used, { transaction: undefined, isSuspect: true }),
      );
    }
    return response;
  }

  /** A rollback scope inside this one cannot undo what it writes here. */
  #checkInnerScope(request: StatementRequest): SandboxError | undefined {
    const context = currentContext();
    const inner = scopeOf(context, ({ targets }) => targets.include(request.client));
    if (!inner || inner.restorer || !(inner.ambient || context.scope === inner) || !writesData(request))
      return undefined;
    return inner.warn(OUTSIDE_CONNECTION, { sql: request.sql, site: request.site });
  }

  whenAdmitted(_sql: string, send: () => Promise<unknown>): Promise<unknown> {
    return send();
  }

  release(): void {
    if (this.#onRelease && this.scope.state !== 'closed') {
      this.session.__knex__disposed ??= this.proxy.__knex__disposed;
      // A statement that timed out is still running, and must not commit after the restore.
      this.#used.isSuspect ||= Boolean(this.session.__knex__disposed);
      this.#used.isCheckedOut = false;
      this.#used.pool.release(this.session);
    }
    this.#onRelease?.();
    this.#onRelease = undefined;
  }
}

/** Resolves to `undefined` if the scope ends in the meantime. */
export async function checkOutReal(
  { scope, client, pool, identity, byHand }: CheckoutRequest,
  hold: () => () => void,
): Promise<KnexConnection | undefined> {
  const restoreScope = RestoreScope.of(scope);
  await restoreScope.beginOn(client, identity);
  const connection = await acquireReal(client, restoreScope);
  if (scope.state === 'closed') {
    pool.release(connection);
    return undefined;
  }
  const used = restoreScope.used.get(connection) ?? { client, pool, isCheckedOut: true };
  used.isCheckedOut = true;
  used.isSuspect ||= byHand;
  restoreScope.used.set(connection, used);
  return new RealCheckout(scope, connection, used, hold()).proxy;
}
