import { SandboxError } from '../support/errors';
import type { KnexClient } from './knex-internals';

/** knex tells no version that would survive bundling, but its client has had `parameterize` since 0.95. */
export function isTooOld(client: Partial<KnexClient>): boolean {
  return client.parameterize === undefined;
}

export function knexTooOld(): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_UNSUPPORTED_VERSION',
    'knex-sandbox needs knex 0.95 or later, and found an older one. Upgrade knex; `npm ls knex` lists the installed copies.',
  );
}
