// Work that belongs to no scope, at a time when it should not commit unnoticed.
import { checkoutOf } from '../connection/connection-proxy';
import type { Owner } from '../connection/owner';
import { refuseAloud, warnOnce } from '../connection/reports';
import { findDriverName } from '../dialects/common/engine';
import type { Difference } from '../dialects/common/statement-info';
import type { Origin } from '../intercept/builder-origin';
import type { KnexClient, KnexConnection } from '../intercept/knex-internals';
import type { SandboxError } from '../support/errors';
import { type Context, runInContext, unobserved } from './context';
import { endedEarly, rootScopes } from './ownership';
import { ScopeNode } from './scope-node';
import { Targets } from './targets';
import { testRun } from './test-run';

const COMMITS_BETWEEN_TESTS: Difference = {
  code: 'KNEX_SANDBOX_BETWEEN_TESTS',
  what: 'This write comes from no test and from no running hook, and no scope can undo it.',
  remedy: 'Let each test await the work that it sets off. If the write is meant to commit, send it in withoutScope().',
};

const UNDONE_BETWEEN_TESTS: Difference = {
  code: 'KNEX_SANDBOX_BETWEEN_TESTS',
  what: 'This write comes between two tests, from work that no hook started. It is not kept.',
  remedy:
    'Start a shared server or worker in a before hook. If the write is meant to commit, move it to a hook, or send it in withoutScope().',
};

function afterEarlyEnd(scope: ScopeNode): Difference {
  return {
    code: 'KNEX_SANDBOX_SCOPE_ORDER',
    what: `No scope covers this write. It may come from ${scope.description}, which was ended early by the scope around it.`,
    remedy: 'Tests that overlap need withRollback(). With beginScope(), roll back the inner scope first.',
  };
}

/** The scopes that last for one checkout between two tests. */
const briefScopes = new WeakSet<Owner>();

export function watchesUnscopedWork(): boolean {
  return testRun.isWatching || endedEarly.size > 0;
}

/** Reports a write that is about to commit outside every scope, if it should not. Returns an error if it must not be sent. */
export function checkUnscopedWrite(
  context: Context,
  covers: (targets: Targets) => boolean,
  origin: () => Origin,
): SandboxError | undefined {
  if (context.outside || context.hook?.isRunning) return undefined;
  const early = [...endedEarly].find(({ targets }) => covers(targets));
  if (early) return report(afterEarlyEnd(early), origin(), early.options.strict);
  const { guard } = testRun;
  if (!guard || testRun.fateOf(context) === 'commit' || !covers(guard.targets)) return undefined;
  return report(COMMITS_BETWEEN_TESTS, origin(), guard.options.strict);
}

/** No scope can fail for it. */
export function report(difference: Difference, origin: Origin, strict: boolean | undefined): SandboxError | undefined {
  if (strict) return refuseAloud(difference, origin);
  warnOnce(difference, origin);
  return undefined;
}

/** Whether this work, which belongs to no scope, is to be rolled back. */
export function needsBriefScope(context: Context, client: KnexClient): boolean {
  if (testRun.fateOf(context) !== 'rollBack' || !findDriverName(client)) return false;
  return testRun.guard?.targets.include(client) === true;
}

/** Acquires a connection in a scope of its own, which ends when the connection is released. */
export async function acquireInBriefScope(
  context: Context,
  join: () => Promise<KnexConnection> | undefined,
): Promise<KnexConnection> {
  const targets = new Targets('knex', undefined);
  const scope = new ScopeNode({ targets, options: { name: 'work between two tests' } }, undefined, false);
  // No other work may take it for the running test.
  rootScopes.delete(scope);
  briefScopes.add(scope);
  let connection: KnexConnection | undefined;
  try {
    connection = await runInContext({ ...context, scope }, join);
    return connection as KnexConnection;
  } finally {
    if (!checkoutOf(connection)) endIfBrief(scope);
  }
}

export function isBrief(scope: Owner): boolean {
  return briefScopes.has(scope);
}

export function endIfBrief(owner: Owner): void {
  if (!isBrief(owner)) return;
  const scope = owner as ScopeNode;
  void unobserved(() => scope.end()).then(() => scope.warnOfFailures());
}

/** A worker that a hook started loses its writes with every test. Other code may count on them, so it is told. */
export function checkBriefWrite({ hook }: Context, origin: () => Origin): SandboxError | undefined {
  return hook ? undefined : report(UNDONE_BETWEEN_TESTS, origin(), testRun.guard?.options.strict);
}
