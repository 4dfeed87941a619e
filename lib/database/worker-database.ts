import { AsyncLocalStorage } from 'node:async_hooks';
import threads from 'node:worker_threads';
import { SandboxError } from '../support/errors';
import { checkingAcquires } from '../intercept/pool-limits';
import type { BaseConfig } from './base-config';
import { familyOf } from './family';
import { type Lease, leaseForWorker } from './lease';

const LEASES = Symbol.for('knex-sandbox.worker-leases.1');

/**
 * This worker's databases. Jest gives each test file new modules, globals and `process`, but shares Node's own
 * modules, so on one of those a lease outlasts the file that took it, as its connection does.
 */
function leases(): Map<string, Promise<Lease>> {
  const holder = threads as { [LEASES]?: Map<string, Promise<Lease>> };
  holder[LEASES] ??= new Map<string, Promise<Lease>>();
  return holder[LEASES];
}

/** For each database being made, tells whether the caller is one of its migrations or seeds. */
const making = new Map<string, AsyncLocalStorage<true>>();

/**
 * The name of this worker's database, which is made on the first call. After a failure the next call tries again.
 * `pool` is the one that is waiting for it.
 */
export async function workerDatabase(base: BaseConfig, pool: object | undefined): Promise<string> {
  const template = await familyOf(base);
  const key = template.prefix;
  refuseCircle(key);
  let lease = leases().get(key);
  if (!lease) {
    const context = new AsyncLocalStorage<true>();
    making.set(key, context);
    lease = context.run(true, () => leaseForWorker(base, template));
    leases().set(key, lease);
    const finish = (): void => {
      making.delete(key);
      context.disable();
    };
    lease.finally(finish).catch(() => leases().delete(key));
  }
  // A full pool, as SQLite's always is by now, would queue such a query and never ask us.
  return (await checkingAcquires(pool, () => refuseCircle(key), lease)).name;
}

function refuseCircle(key: string): void {
  if (!making.get(key)?.getStore()) return;
  throw new SandboxError(
    'KNEX_SANDBOX_CIRCULAR_SETUP',
    "A migration or seed queried the worker's database, which cannot exist until it has finished. It probably " +
      "imports the application's knex instance, or a model bound to it. Use the `knex` that it is given.",
  );
}
