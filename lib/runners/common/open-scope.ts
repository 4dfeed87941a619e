import {
  BASELINE_OPTIONS,
  type BaselineOptions,
  beginRestore,
  beginRollbackScope,
  SandboxError,
  type Scope,
  withRollbackScope,
} from '../../core';
import type { RunnerOptions } from './runner-options';

/** What is known of a test or a suite when its scope opens. */
export interface ScopePlan {
  name: string;
  options: RunnerOptions;
  /** Set if its work really commits. */
  restore: BaselineOptions | undefined;
  /** It may run beside other tests. */
  overlaps: boolean;
}

export function openScope({ name, options, restore, overlaps }: ScopePlan): Promise<Scope> {
  const { knex, suites: _, ...restoreOptions } = { ...options, ...restore, name };
  if (restore && overlaps) throw concurrentRestore(name);
  if (restore) return beginRestore(knex, restoreOptions);
  const scopeOptions = Object.fromEntries(Object.entries(restoreOptions).filter(([key]) => !(key in BASELINE_OPTIONS)));
  if (!overlaps) return beginRollbackScope(knex, scopeOptions);
  // One `beginScope` would go inside another, while scopes with callbacks stand side by side.
  return new Promise((resolve, reject) => {
    withRollbackScope(knex, (scope) => new Promise<never>(() => resolve(scope)), scopeOptions).catch(reject);
  });
}

function concurrentRestore(name: string): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_CONCURRENT_RESTORE',
    `"${name}" is concurrent and under useRestore(), so the tests beside it would see its commits. ` +
      'Make it and the suites around it sequential, or move it to a file of its own.',
  );
}
