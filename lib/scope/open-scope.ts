import { noteClient } from '../intercept/live-clients';
import { currentContext } from './context';
import { prepareOnce } from './first-use';
import { watchLockWaits } from './lock-waits';
import { endedEarly, parentFor, rootScopes } from './ownership';
import type { Scope } from './scope';
import type { ScopeRequest } from './scope-arguments';
import { ScopeNode } from './scope-node';

function openScope(request: ScopeRequest, ambient: boolean): ScopeNode {
  prepareOnce();
  watchLockWaits();
  for (const { client } of request.targets.instances ?? []) noteClient(client);
  // Unscoped work is now more likely to be this scope's test's than that of one that was ended early.
  if (rootScopes.size === 0) endedEarly.clear();
  return new ScopeNode(request, parentFor(currentContext()), ambient);
}

/** Runs `work`, and ends the scope if it fails. The work's own error comes before any of the scope's. */
async function endingOnFailure<T>(scope: ScopeNode, work: () => T): Promise<Awaited<T>> {
  try {
    if (scope.restorer) await scope.restorer.begin(scope);
    return await scope.run(work);
  } catch (error) {
    await scope.end();
    scope.warnOfFailures(error);
    throw error;
  }
}

export async function runInScope<T>(request: ScopeRequest, callback: (scope: Scope) => T): Promise<Awaited<T>> {
  const scope = openScope(request, false);
  const result = await endingOnFailure(scope, () => callback(scope));
  await scope.rollback();
  return result;
}

export async function openHookScope(request: ScopeRequest): Promise<ScopeNode> {
  const scope = openScope(request, true);
  if (scope.restorer) await endingOnFailure(scope, () => undefined);
  return scope;
}
