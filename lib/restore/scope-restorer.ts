import type { KnexClient } from '../intercept/knex-internals';
import { currentContext } from '../scope/context';
import { identify } from '../scope/database-identity';
import type { ScopeNode } from '../scope/scope-node';
import { checkOutReal } from './real-checkout';
import { type BaselineTaker, RestoreScope } from './restore-scope';
import { parentFor } from '../scope/ownership';
import { type DatabaseRestorer, restorerOf } from './database-restorer';
import { cannotRestore } from './engines/common/errors';
import { busy } from './failures';
import type { BaselineOptions } from './options';

interface Hold {
  databaseRestorer: DatabaseRestorer;
  hasInner: boolean;
}

/** Restores the databases of one scope. Where a scope around it restores one already, it works within that one's lock. */
export class ScopeRestorer implements BaselineTaker {
  readonly #options: BaselineOptions;
  /** Innermost first. */
  readonly #around: ScopeRestorer[];
  readonly #holds = new Map<string, Hold>();

  constructor(options: BaselineOptions) {
    const scopes = parentFor(currentContext())?.lineage ?? [];
    this.#around = scopes.map(({ restorer }) => restorer).filter((restorer) => restorer instanceof ScopeRestorer);
    const [outer] = this.#around;
    this.#options = { ...(outer && outer.#options), ...options };
  }

  readonly checkOut = checkOutReal;

  begin(scope: ScopeNode): Promise<void> {
    return RestoreScope.of(scope).beginOnTargets();
  }

  async beginOn(client: KnexClient): Promise<() => Promise<void>> {
    const { pool } = client;
    if (!pool || pool.destroyed) throw cannotRestore('the knex instance has been destroyed. Pass one that has not.');
    const { database } = await identify(client, pool);
    const outer = this.#around.map((scope) => scope.#holds.get(database)).find(Boolean);
    const databaseRestorer = outer?.databaseRestorer ?? restorerOf(client, pool);
    const restore = await (outer ? this.#beginInside(outer) : databaseRestorer.begin(this.#options));
    this.#holds.set(database, { databaseRestorer, hasInner: false });
    return () => {
      this.#holds.delete(database);
      return restore();
    };
  }

  async #beginInside(outer: Hold): Promise<() => Promise<void>> {
    if (outer.hasInner) throw busy();
    outer.hasInner = true;
    try {
      const restore = await outer.databaseRestorer.beginInside(this.#options);
      return () =>
        restore().finally(() => {
          outer.hasInner = false;
        });
    } catch (error) {
      outer.hasInner = false;
      throw error;
    }
  }
}
