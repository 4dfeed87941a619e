import { dialectOf } from '../dialects/dialect-of';
import type { Difference } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import type { KnexPool } from '../intercept/knex-internals';
import { realTimeout } from '../support/real-time';
import { acquireReal, cancelStatement, discard } from './real-connections';
import { longestWaitOn } from '../connection/wait';
import { bestSource, makeWayFor, type Source } from './pool-choice';
import type { Context } from './context';
import { scopeOf } from './ownership';
import type { Owner } from '../connection/owner';
import { reportOf } from '../connection/reports';
import type { ScopeNode } from './scope-node';
import { leaveFrame, releaseIfIdle } from '../connection/leave-frame';
import { type Identity, PinnedConnection } from '../connection/pinned-connection';
import { ScopeFrame } from '../connection/scope-frame';

interface Claim {
  taking: Promise<ScopeFrame>;
  frame?: ScopeFrame;
}

interface Applicant extends Source {
  scope: ScopeNode;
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

const isWithin = (scopes: readonly Owner[], owner: Owner): boolean => scopes.includes(owner);

function claimOf(scope: ScopeNode, { database }: Identity): Claim | undefined {
  const claim = claims.get(scope)?.get(database);
  return claim?.frame?.hasLeft ? undefined : claim;
}

export function frameOf(scope: ScopeNode, identity: Identity): ScopeFrame | undefined {
  return claimOf(scope, identity)?.frame;
}

/** The scope's frame on the database. It has been left already if the scope should now pin this pool's connection. */
export async function enterFrame(applicant: Applicant): Promise<ScopeFrame> {
  const frame = await claimFrame(applicant);
  if (!frame.pinned.suits(applicant.identity)) await makeWayFor(applicant, frame.pinned);
  return frame;
}

/** The first statement of a scope takes the frame, for every pool on the database. */
function claimFrame(applicant: Applicant): Promise<ScopeFrame> {
  const { scope, identity } = applicant;
  const known = claimOf(scope, identity);
  if (known) return known.taking;
  const own = claims.get(scope) ?? new Map<string, Claim>();
  claims.set(scope, own);
  const claim: Claim = {
    taking: findFrame(applicant).then(
      async (frame) => {
        // The scope may have ended while we waited, and then nobody else would leave the frame.
        if (scope.state === 'closed') await leaveFrame(frame);
        else scope.onEnd(() => leaveFrame(frame));
        return (claim.frame = frame);
      },
      (error: unknown) => {
        own.delete(identity.database);
        throw error;
      },
    ),
  };
  own.set(identity.database, claim);
  return claim.taking;
}

/** A test may use a transaction or connection from its suite. What it does there must end with the test, too. */
export function enterInnerFrame(
  { scope: outer, pinned }: ScopeFrame,
  context: Context,
): Promise<ScopeFrame> | undefined {
  const { client, pool, identity } = pinned;
  const scope = scopeOf(context, ({ targets }) => targets.include(client));
  if (!scope || scope.restorer || !isWithin(scope.lineage, outer) || frameOf(scope, identity)) return undefined;
  return scope.ambient || context.scope === scope
    ? claimFrame({ scope, client, pool, identity, context: undefined })
    : undefined;
}

async function findFrame(applicant: Applicant): Promise<ScopeFrame> {
  const { scope, identity, pool } = applicant;
  const enclosing = scope.lineage.slice(1);
  for (;;) {
    const claim = enclosing.map((outer) => claimOf(outer, identity)).find(Boolean);
    if (!claim) return pin(applicant);
    const frame = claim.frame ?? (await claim.taking);
    const { pinned } = frame;
    if (frame.hasLeft || (scope.options.resetSequences && (await releaseIfIdle(pinned)))) continue;
    const rival = pinned.frames.find((other) => !isWithin(enclosing, other.scope));
    if (!rival) return nest(applicant, pinned);
    // With no rows of an enclosing scope to see, concurrent scopes need not share.
    const mustShare =
      pinned.dialect.singleWriter ||
      (pinned.pool === pool && pool.max === 1) ||
      pinned.frames.some((other) => other.isDirty && isWithin(enclosing, other.scope));
    if (!mustShare) return pin(applicant);
    if (!(await realTimeout(rival.left, longestWaitOn(pool)))) throw reportOf(NO_TURN);
  }
}

async function nest({ scope, context }: Applicant, pinned: PinnedConnection): Promise<ScopeFrame> {
  const frame = new ScopeFrame(scope, pinned);
  function* enter(): Work<Difference | undefined> {
    if (pinned.lost) return undefined;
    frame.savepoint = yield* pinned.stack.push(undefined);
    return scope.options.resetSequences ? yield* pinned.outer.resetSequences() : undefined;
  }
  return settle(frame, pinned.exclusively(enter, context), () => {});
}

async function pin(applicant: Applicant): Promise<ScopeFrame> {
  const { scope } = applicant;
  const { client, pool, identity } = bestSource(applicant, scope.targets.instances ?? []);
  const passOn = dialectOf(client).singleWriter ? await awaitWriterTurn(identity.database, pool) : () => {};
  let pinned: PinnedConnection;
  try {
    const real = await acquireReal(client);
    pinned = new PinnedConnection(client, pool, real, identity, {
      cancel: () => cancelStatement(client, real),
      takeBack(failure) {
        if (failure) discard(client, pool, real, failure);
        else pool.release(real);
        passOn();
      },
    });
  } catch (error) {
    passOn();
    throw error;
  }
  const reset = scope.lineage.some(({ options }) => options.resetSequences);
  const begun = pinned.exclusively(() => pinned.outer.begin(reset));
  return settle(new ScopeFrame(scope, pinned), begun, (error) => pinned.unpin(error));
}

async function settle(
  frame: ScopeFrame,
  entered: Promise<Difference | undefined>,
  onFailure: (error: unknown) => void,
): Promise<ScopeFrame> {
  try {
    const difference = await entered;
    if (difference) frame.scope.warn(difference);
    return frame;
  } catch (error) {
    frame.vacate();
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
