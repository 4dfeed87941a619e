// What becomes of statements on the `pg` and `mysql2` connections that the application opens beside knex.
import { isDeepStrictEqual } from 'node:util';
import {
  type OtherCall,
  type OtherCallHandler,
  type OtherDriver,
  siteOfCall,
} from '../dialects/common/other-connections';
import type { Difference, StatementInfo } from '../dialects/common/statement-info';
import { infoOf } from '../dialects/dialect-of';
import { mysql } from '../dialects/mysql/dialect';
import { otherMysql2 } from '../dialects/mysql/other-connections';
import { postgres } from '../dialects/postgres/dialect';
import { otherPg } from '../dialects/postgres/other-connections';
import type { Origin } from '../intercept/builder-origin';
import type { KnexClient, KnexPool } from '../intercept/knex-internals';
import { wasOpenedByKnex } from '../intercept/live-clients';
import { readSql } from '../sql/read-sql';
import { keywordAt } from '../sql/tokens';
import type { SandboxError } from '../support/errors';
import { type Context, currentContext, runInContext, unobserved } from './context';
import { identify } from './database-identity';
import { joinOtherConnection } from './join';
import { trackOutsideStatement } from './lock-waits';
import { JoinedCheckout, OtherConnection } from './other-connection';
import { ownersOf, rootScopes, scopeOf } from './ownership';
import { callsWritingRoutine } from './routine-writes';
import { addressOfClient, clientsAt, clientsOfEngine } from './same-database';
import type { ScopeNode } from './scope-node';
import type { Targets } from './targets';
import { testRun } from './test-run';
import { acquireInBriefScope, checkUnscopedWrite, needsBriefScope, report, watchesUnscopedWork } from './unscoped-work';

const DRIVERS = [otherPg, otherMysql2];
const DIALECTS = { postgres, mysql };
const seenPrototypes = new WeakSet<object>();

interface Request {
  driver: OtherDriver;
  call: OtherCall;
  other: OtherConnection;
  context: Context;
  origin: () => Origin;
}

function otherWrite(scope: ScopeNode): Difference {
  const wantsToJoin = scope.options.otherConnections === 'join';
  return {
    code: 'KNEX_SANDBOX_OTHER_CONNECTION',
    what: `This write uses a connection that is not knex's, so ${scope.description} cannot undo it.`,
    remedy: wantsToJoin
      ? 'To join, a connection must be in no transaction when the scope begins, and needs a knex instance with the same driver that has connected.'
      : "Pass { otherConnections: 'join' } to have it rolled back too. If it is meant to commit, send it in withoutScope(), or pass { otherConnections: 'ignore' }.",
  };
}

const firstWord = ({ statement }: StatementInfo): string => keywordAt(statement.tokens, 0);
const isWrite = (info: StatementInfo): boolean =>
  info.statement.verb !== 'transaction' && (info.changes === 'data' || /^(?:call|do)$/.test(firstWord(info)));
/** Notifications come to the connection that asked for them. */
const isListening = (info: StatementInfo): boolean => /^(?:un)?listen$/.test(firstWord(info));
const coversAny = (clients: KnexClient[]) => (targets: Targets) => clients.some((client) => targets.include(client));

function ownerOf(context: Context, clients: KnexClient[]): ScopeNode | undefined {
  return ownersOf(context, ({ targets }) => coversAny(clients)(targets))[0];
}

function differingSetting({ driver, other }: Request, client: KnexClient): Difference | undefined {
  const { settings = {} } = addressOfClient(driver, client) ?? {};
  const name = Object.keys(settings).find((each) => !isDeepStrictEqual(settings[each], other.address.settings[each]));
  if (name === undefined) return undefined;
  return {
    code: 'KNEX_SANDBOX_SHARED_SETTINGS',
    what: `This connection joins the scope on one of knex's, whose "${name}" setting differs, and gets that one's.`,
    remedy: 'Give both the same setting, or run this test under withRestore().',
  };
}

/** The checkout on which the call joins a scope, if it should and can. */
function checkoutFor(request: Request): JoinedCheckout | undefined {
  const { driver, call, other, context, origin } = request;
  const wantsToJoin = (scope: ScopeNode): boolean => scope.options.otherConnections === 'join' && !scope.restorer;
  // knex cancels a statement through a connection of its own.
  if (wasOpenedByKnex(call.connection)) return undefined;
  const clients = clientsAt(driver, other.address).filter(({ driverName }) => driverName === driver.name);
  const [scope, rival] = ownersOf(context, ({ targets }) => coversAny(clients)(targets));
  if (!scope) return checkoutBetweenTests(request, clients);
  if (!wantsToJoin(scope)) return undefined;
  const isClear = !rival && scope.state === 'open';
  const known = isClear ? other.checkouts.get(scope) : undefined;
  if (known && !known.hasFailed) return known;
  const covered = clients.filter((client) => scope.targets.include(client));
  const client = covered.find((each) => !differingSetting(request, each)) ?? covered[0];
  if (!client) return undefined;
  const difference = differingSetting(request, client);
  const refusal = difference && scope.warn(difference, origin());
  const checkout = new JoinedCheckout(refusal ? Promise.reject(refusal) : joinOtherConnection(client, origin()));
  if (isClear) other.checkouts.set(scope, checkout);
  return checkout;
}

function checkoutBetweenTests({ context, origin }: Request, clients: KnexClient[]): JoinedCheckout | undefined {
  const client = clients.find((each) => needsBriefScope(context, each));
  if (!client || testRun.guard?.options.otherConnections !== 'join') return undefined;
  const first = origin();
  return new JoinedCheckout(acquireInBriefScope(context, () => joinOtherConnection(client, first)));
}

/** The rest of a transaction goes where it began. If that scope has ended it is refused, until a test or hook takes the connection. */
function routeOf(request: Request, staysOutside: boolean): JoinedCheckout | 'itself' {
  const { other, context } = request;
  const begunOn = other.transactionOn;
  if (begunOn instanceof JoinedCheckout) {
    const isTakenOver = context.hook?.isRunning === true || scopeOf(context) !== undefined;
    if (begunOn.hasFailed || (begunOn.hasEnded && isTakenOver)) other.transactionOn = undefined;
  }
  return other.transactionOn ?? (staysOutside ? undefined : checkoutFor(request)) ?? 'itself';
}

function sendJoined({ call, other }: Request, checkout: JoinedCheckout): unknown {
  const result = call.sendOn(checkout.source(other.settings.values()));
  if (!other.transactionOn) checkout.finishIfBrief();
  return result;
}

function reportWrite(scope: ScopeNode, origin: Origin): SandboxError | undefined {
  const isOpen = scope.state !== 'closed';
  if (scope.options.otherConnections === 'ignore' || (scope.restorer && isOpen)) return undefined;
  return isOpen ? scope.warn(otherWrite(scope), origin) : report(otherWrite(scope), origin, scope.options.strict);
}

/** Reports a write that is about to commit. Returns an error if it must not be sent. */
function checkWrite(request: Request): SandboxError | undefined {
  const { driver, other, context, origin } = request;
  const clients = clientsAt(driver, other.address);
  const scope = ownerOf(context, clients);
  if (scope) return reportWrite(scope, origin());
  checkOnceConnected(request);
  if (testRun.guard?.options.otherConnections === 'ignore') return undefined;
  return checkUnscopedWrite(context, coversAny(clients), origin);
}

/** An instance whose settings are a function may turn out to point at the same database. */
function checkOnceConnected({ driver, other, context, origin }: Request): void {
  for (const client of clientsOfEngine(driver).filter((each) => !addressOfClient(driver, each))) {
    const scope = ownerOf(context, [client]);
    if (!scope || scope.options.otherConnections === 'ignore') continue;
    reportWriteIf(scope, origin(), async () => {
      await identify(client, client.pool as KnexPool);
      return clientsAt(driver, other.address).includes(client);
    });
  }
}

/** A select may write through a routine, which only the catalog can tell. */
function checkRoutines({ driver, other, context, origin }: Request, infos: readonly StatementInfo[]): void {
  const clients = clientsAt(driver, other.address);
  const scope = ownerOf(context, clients);
  if (scope?.state !== 'open' || scope.restorer || scope.options.otherConnections === 'ignore') return;
  const client = clients.find((each) => scope.targets.include(each)) as KnexClient;
  reportWriteIf(scope, origin(), () => callsWritingRoutine(infos, scope, client));
}

/** The statement has been sent by the time the answer comes. The scope's end gives that answer a moment to arrive. */
function reportWriteIf(scope: ScopeNode, origin: Origin, ask: () => Promise<boolean>): void {
  const finished = scope.trackStatement();
  unobserved(ask)
    .then((writes) => writes && reportWrite(scope, origin))
    .then(finished, finished);
}

function handle(driver: OtherDriver, call: OtherCall): unknown {
  const dialect = DIALECTS[driver.engine];
  const context = currentContext();
  const other = OtherConnection.of(driver, call.connection);
  const infos = readSql(call.sql, driver.engine).map((statement) => infoOf(statement, dialect));
  const request = { driver, call, other, context, origin: () => ({ sql: call.sql, site: siteOfCall() }) };
  const staysOutside = other.noteSetting(call, infos) || infos.some(isListening) || context.outside || !isWatching();
  const route = routeOf(request, staysOutside);
  const mayLeak = route === 'itself' && !staysOutside;
  const writes = infos.some(isWrite);
  const refusal = mayLeak && writes ? checkWrite(request) : undefined;
  if (mayLeak && !writes && infos.some(({ routines }) => routines.length > 0)) checkRoutines(request, infos);
  if (refusal) return call.sendOn((_, fail) => void Promise.reject(refusal).catch(fail));
  other.followTransaction(infos, route);
  if (route !== 'itself') return sendJoined(request, route);
  if (rootScopes.size === 0) return call.send(testRun.trackStatement({ sql: call.sql, site: undefined }, context));
  return call.send(trackOutsideStatement(call.connection, "a connection that is not knex's", request.origin()));
}

function isWatching(): boolean {
  return rootScopes.size > 0 || currentContext().scope !== undefined || watchesUnscopedWork();
}

const HANDLER: OtherCallHandler = {
  handle,
  closed: (connection) => OtherConnection.close(connection),
  needsSite: isWatching,
  keepContext(callback) {
    const context = currentContext();
    return function (this: unknown, ...results) {
      return runInContext(context, () => callback.apply(this, results));
    } as typeof callback;
  },
};

/** Hooks into a class of `pg` or `mysql2` connections or pools. Anything else is ignored. */
export function adoptDriverClass(candidate: unknown): void {
  let prototype = (candidate as { prototype?: object } | null | undefined)?.prototype ?? null;
  while (prototype && !seenPrototypes.has(prototype)) {
    seenPrototypes.add(prototype);
    for (const driver of DRIVERS) driver.adopt(prototype, HANDLER);
    prototype = Object.getPrototypeOf(prototype) as object | null;
  }
}

export function adoptLoadedDrivers(): void {
  for (const file of Object.keys(require.cache ?? {})) {
    if (DRIVERS.some(({ modules }) => modules.test(file))) adoptDriverClass(require.cache[file]?.exports);
  }
}
