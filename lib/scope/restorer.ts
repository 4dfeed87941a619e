import type { Identity } from '../connection/pinned-connection';
import type { KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import type { ScopeNode } from './scope-node';

export interface CheckoutRequest {
  scope: ScopeNode;
  client: KnexClient;
  pool: KnexPool;
  identity: Identity;
  /** The application itself wants the connection, and we will not see what it calls on it. */
  byHand: boolean;
}

/** Lets a scope's work really commit, by putting the data back afterwards. */
export interface Restorer {
  /** Takes the baseline of the databases that the scope names. */
  begin(scope: ScopeNode): Promise<void>;
  /** A real connection; `undefined` if the scope ends in the meantime. `hold` makes the scope's end wait for it. */
  checkOut(request: CheckoutRequest, hold: () => () => void): Promise<KnexConnection | undefined>;
}
