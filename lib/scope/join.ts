import { driverNameOf } from '../dialects/common/engine';
import type { SandboxError } from '../support/errors';
import { type Origin, originOf } from '../intercept/builder-origin';
import type { KnexBuilder, KnexClient, KnexConnection, KnexPool } from '../intercept/knex-internals';
import { realSleep } from '../support/real-time';
import { type Context, currentContext, unobserved } from './context';
import { lateQuery, noClearOwner } from '../connection/differences';
import { TransactionOrigin } from '../connection/transaction-origin';
import { trackTurnWait } from './lock-waits';
import { openScopes, ownersOf } from './ownership';
import { SandboxCheckout } from '../connection/sandbox-checkout';
import type { ScopeFrame } from '../connection/scope-frame';
import { frameOf, enterFrame } from './enter-frame';
import { refuseAloud } from '../connection/reports';
import type { ScopeNode } from './scope-node';
import { identify, knownIdentity } from './database-identity';
import { acquireReal } from './real-connections';

/** How long a worker that may join waits, between two tests, for the next. */
const NEXT_SCOPE_POLLS = 100;
const POLL_MS = 10;

interface Request {
  client: KnexClient;
  pool: KnexPool;
  builder: KnexBuilder | undefined;
  begunBy: TransactionOrigin | undefined;
  context: Context;
  /** The first statement of a connection that is not knex's, if the checkout is for one. */
  foreign?: Origin;
}

const mayCover = (client: KnexClient) => (scope: ScopeNode) => scope.targets.cover(client) !== false;

/** A connection proxy in the scope that the caller belongs to; `undefined` if it belongs to none. */
export function join(
  client: KnexClient,
  pool: KnexPool,
  builder: KnexBuilder | undefined,
): Promise<KnexConnection> | undefined {
  const context = currentContext();
  const owners = ownersOf(context, mayCover(client));
  const [scope] = owners;
  if (!scope) return undefined;
  const request = {
    client,
    pool,
    builder,
    context,
    begunBy: builder ? undefined : (context.opening ?? new TransactionOrigin()),
  };
  const identity = knownIdentity(pool);
  const frame = identity && owners.length === 1 && scope.state === 'open' ? frameOf(scope, identity) : undefined;
  // Every statement but a scope's first takes this way.
  if (identity && frame?.pinned.suits(identity))
    return Promise.resolve(
      new SandboxCheckout(frame, pool, identity.profile, request.begunBy, hold(scope, request)).proxy,
    );
  return resolveAndJoin(request, owners);
}

/** A proxy on which a connection that is not knex's joins the caller's scope. The client points at the same database. */
export function joinOtherConnection(client: KnexClient, foreign: Origin): Promise<KnexConnection> {
  const context = currentContext();
  const request = {
    client,
    pool: client.pool as KnexPool,
    builder: undefined,
    context,
    begunBy: new TransactionOrigin(),
    foreign,
  };
  return resolveAndJoin(request, ownersOf(context, mayCover(client)));
}

function originOfRequest({ foreign, builder }: Request): Origin {
  return foreign ?? originOf(builder);
}

/** A builder whose line was not noted has just been started. The line that awaits it is on the stack a moment later. */
async function awaitedOrigin(request: Request): Promise<Origin> {
  const origin = originOfRequest(request);
  if (origin.site?.location) return origin;
  await Promise.resolve();
  return originOfRequest(request);
}

function hold({ underWay }: ScopeNode, { builder }: Request): () => void {
  return builder ? underWay.statement() : underWay.checkout();
}

async function resolveAndJoin(request: Request, owners: ScopeNode[]): Promise<KnexConnection> {
  const { client, context } = request;
  const [scope, rival] = owners;
  if (!scope) return acquireReal(client);
  const isLate = scope.state !== 'open';
  const release = hold(scope, request);
  const served = trackTurnWait({ scope, client, pool: request.pool, origin: () => originOfRequest(request) });
  try {
    const unsure = owners.filter(({ targets }) => targets.cover(client) === undefined);
    for (const { targets } of unsure) await unobserved(() => targets.resolve(client));
    if (owners.every(mayCover(client))) {
      if (rival) throw refuseAloud(noClearOwner(owners), await awaitedOrigin(request));
      const connection = isLate ? undefined : await borrow(scope, request);
      return connection ?? (await joinLate(scope, request));
    }
  } finally {
    release();
    served();
  }
  return resolveAndJoin(request, ownersOf(context, mayCover(client)));
}

/** Resolves to `undefined` if the scope ends in the meantime. */
async function borrow(scope: ScopeNode, request: Request): Promise<KnexConnection | undefined> {
  const { client, pool, begunBy, context, builder } = request;
  try {
    driverNameOf(client);
  } catch (error) {
    throw scope.failWith(error as SandboxError);
  }
  const identity = knownIdentity(pool) ?? (await unobserved(() => identify(client, pool)));
  if (scope.state === 'closed') return undefined;
  const byHand = !builder && !context.opening;
  if (scope.restorer)
    return scope.restorer.checkOut({ scope, client, pool, identity, byHand }, () => hold(scope, request));
  let frame: ScopeFrame;
  do frame = await enterFrame({ scope, client, pool, identity, context });
  while (frame.hasLeft && (scope.state as string) !== 'closed');
  if (frame.hasLeft) return undefined;
  // The limit of knex's pool is not that of another connection.
  const lender = request.foreign ? (Object.create(pool, { max: { value: Infinity } }) as KnexPool) : pool;
  return new SandboxCheckout(frame, lender, identity.profile, begunBy, hold(scope, request)).proxy;
}

async function joinLate(ended: ScopeNode, request: Request): Promise<KnexConnection> {
  const origin = await awaitedOrigin(request);
  const context = { ...request.context, scope: undefined };
  const mayJoin = (scope: ScopeNode): boolean => scope.options.lateQueries === 'join';
  for (let poll = 0; poll < NEXT_SCOPE_POLLS; poll++) {
    const owners = ownersOf(context, mayCover(request.client));
    if (owners.length > 0 && (mayJoin(ended) || owners.every(mayJoin)))
      return resolveAndJoin({ ...request, context }, owners);
    if (!mayJoin(ended)) break;
    await unobserved(() => realSleep(POLL_MS));
  }
  throw refuseAloud(lateQuery(ended), origin);
}

/** Learns which database a target points at while it can still be asked, since other instances may point there too. */
export function identifyIfTarget(client: KnexClient, pool: KnexPool): Promise<unknown> | undefined {
  const isTarget = openScopes().some(({ targets }) => targets.instances?.some((target) => target.pool === pool));
  return isTarget && !pool.destroyed ? unobserved(() => identify(client, pool)).catch(() => {}) : undefined;
}
