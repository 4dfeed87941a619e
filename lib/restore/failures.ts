import { findDriverName } from '../dialects/common/engine';
import type { KnexClient } from '../intercept/knex-internals';
import { messageOf, SandboxError } from '../support/errors';
import { listed } from './schema-diff';

export function busy(): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_RESTORE_BUSY',
    'Another withRestore is running on this database, and each would undo the work of the other. Nothing was ' +
      'changed. Run such tests one at a time, or give each worker a database of its own with workerConfig(config).',
  );
}

export function refusePglite(client: KnexClient): void {
  if (findDriverName(client) !== 'pglite') return;
  throw new SandboxError(
    'KNEX_SANDBOX_UNSUPPORTED_DIALECT',
    'withRestore does not support knex-pglite: PGlite has one session, and a restore needs another of its own. ' +
      'Nothing was changed. Use withRollback, or run this test on a PostgreSQL server.',
  );
}

export function restoreFailed(cause: unknown): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_RESTORE_FAILED',
    `withRestore could not put the database back: ${messageOf(cause)}. The usual cause is a connection or process ` +
      `that the test left at work, or in a transaction; end it before the test ends. The baseline is kept, and the ` +
      `next withRestore restores it.`,
    { cause },
  );
}

export function schemaChanged(changes: readonly string[], unrestoredTables: readonly string[]): SandboxError {
  const rows =
    unrestoredTables.length === 0
      ? 'Everything else is back.'
      : `The rows of ${listed(unrestoredTables)} are kept, and the next withRestore restores them once the schema is as it was.`;
  return new SandboxError(
    'KNEX_SANDBOX_SCHEMA_CHANGED',
    `The test changed the database in a way that withRestore cannot undo: ${listed(changes)}. ${rows} ` +
      `Rebuild the database, and give this test one of its own with createTestDatabase(config).`,
  );
}
