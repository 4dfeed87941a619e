import { dialectOf } from '../../dialects/dialect-of';
import type { Difference } from '../../dialects/plan';
import type { Work } from '../../dialects/work';
import type { KnexClient, KnexPool } from '../../intercept/knex-internals';
import { realTimeout } from '../../real-time';
import type { Identity } from '../connections/database-identity';
import { acquireReal, longestWaitOn } from '../connections/real-connections';
import type { Context } from '../context';
import { scopeOf } from '../ownership';
import { reportOf } from '../reports';
import type { ScopeNode } from '../scope-node';
import { leaveSeat, releaseIfIdle } from './leave-seat';
import { PinnedConnection } from './pinned-connection';
import { Seat } from './seat';

interface Claim {
  taking: Promise<Seat>;
  seat?: Seat;
}

interface Applicant {
  scope: ScopeNode;
  client: KnexClient;
  pool: KnexPool;
  identity: Identity;
  /** Where the work comes from, if it has to wait for the application's transactions. */
  context: Context | undefined;
}

const NO_TURN: Difference = {
  code: 'KNEX_SANDBOX_NO_TURN',
  what: 'This scope takes turns on one connection with another, which did not end within acquireConnectionTimeout. Scopes take turns on SQLite, and inside a scope that has written.',
  remedy: 'Make sure that neither waits for the other, and that an earlier scope was not left open.',
};

const claims = new WeakMap<ScopeNode, Map<string, Claim>>();
/** For each database that takes one writer: when the scope that has it will be done. */
const writers = new Map<string, Promise<void>>();

function claimOf(scope: ScopeNode, { key }: Identity): Claim | undefined {
  const claim = claims.get(scope)?.get(key);
  return claim?.seat?.hasLeft ? undefined : claim;
}

export function seatOf(scope: ScopeNode, identity: Identity): Seat | undefined {
  return claimOf(scope, identity)?.seat;
}

/** The scope's seat on the database, taken at its first statement. */
export function takeSeat(applicant: Applicant): Promise<Seat> {
  const { scope, identity } = applicant;
  const known = claimOf(scope, identity);
  if (known) return known.taking;
  const own = claims.get(scope) ?? new Map<string, Claim>();
  claims.set(scope, own);
  const claim: Claim = {
    taking: findSeat(applicant).then(
      async (seat) => {
        // The scope may have ended while we waited, and then nobody else would leave the seat.
        if (scope.state === 'closed') await leaveSeat(seat);
        else scope.onEnd(() => leaveSeat(seat));
        return (claim.seat = seat);
      },
      (error: unknown) => {
        own.delete(identity.key);
        throw error;
      },
    ),
  };
  own.set(identity.key, claim);
  return claim.taking;
}

/** A test may use a transaction or connection from its suite. What it does there must end with the test, too. */
export function seatInnerScope({ scope: outer, pinned }: Seat, context: Context): Promise<Seat> | undefined {
  const { client, pool, identity } = pinned;
  const scope = scopeOf(context, ({ targets }) => targets.include(client));
  if (!scope || scope.keeper || !scope.lineage.includes(outer) || seatOf(scope, identity)) return undefined;
  return scope.ambient || context.scope === scope
    ? takeSeat({ scope, client, pool, identity, context: undefined })
    : undefined;
}

async function findSeat(applicant: Applicant): Promise<Seat> {
  const { scope, identity, pool } = applicant;
  const enclosing = scope.lineage.slice(1);
  for (;;) {
    const claim = enclosing.map((outer) => claimOf(outer, identity)).find(Boolean);
    if (!claim) return pin(applicant);
    const seat = claim.seat ?? (await claim.taking);
    const { pinned } = seat;
    if (seat.hasLeft || (scope.options.resetSequences && (await releaseIfIdle(pinned)))) continue;
    const rival = pinned.seats.find((other) => !enclosing.includes(other.scope));
    if (!rival) return nest(applicant, pinned);
    // With no rows of an enclosing scope to see, concurrent scopes need not share.
    const mustShare =
      pinned.dialect.singleWriter ||
      (pinned.pool === pool && pool.max === 1) ||
      pinned.seats.some((other) => other.isDirty && enclosing.includes(other.scope));
    if (!mustShare) return pin(applicant);
    if (!(await realTimeout(rival.left, longestWaitOn(pool)))) throw reportOf(NO_TURN);
  }
}

async function nest({ scope, context }: Applicant, pinned: PinnedConnection): Promise<Seat> {
  const seat = new Seat(scope, pinned);
  function* enter(): Work<Difference | undefined> {
    if (pinned.lost) return undefined;
    seat.mark = yield* pinned.stack.push(undefined);
    return scope.options.resetSequences ? yield* pinned.outer.resetSequences() : undefined;
  }
  return settle(seat, pinned.exclusively(enter, context), () => {});
}

async function pin({ scope, client, pool, identity }: Applicant): Promise<Seat> {
  const passOn = dialectOf(client).singleWriter ? await awaitWriterTurn(identity.database, pool) : () => {};
  let pinned: PinnedConnection;
  try {
    pinned = new PinnedConnection(client, pool, await acquireReal(client), identity, passOn);
  } catch (error) {
    passOn();
    throw error;
  }
  const reset = scope.lineage.some(({ options }) => options.resetSequences);
  const begun = pinned.exclusively(() => pinned.outer.begin(reset));
  return settle(new Seat(scope, pinned), begun, (error) => pinned.unpin(error));
}

async function settle(
  seat: Seat,
  entered: Promise<Difference | undefined>,
  onFailure: (error: unknown) => void,
): Promise<Seat> {
  try {
    const difference = await entered;
    if (difference) seat.scope.warn(difference);
    return seat;
  } catch (error) {
    seat.vacate();
    onFailure(error);
    throw error;
  }
}

/** Resolves to the function that lets the next scope in. */
async function awaitWriterTurn(database: string, pool: KnexPool): Promise<() => void> {
  let ahead = writers.get(database);
  while (ahead) {
    if (!(await realTimeout(ahead, longestWaitOn(pool)))) throw reportOf(NO_TURN);
    ahead = writers.get(database);
  }
  let done: () => void;
  writers.set(database, new Promise((resolve) => (done = resolve)));
  return () => {
    writers.delete(database);
    done();
  };
}
