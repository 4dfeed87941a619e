import { type Knex, knex } from 'knex';
import type { Server } from './engines/common/server';
import { messageOf, SandboxError } from '../support/errors';
import { clientOf } from '../intercept/knex-internals';
import { quietKnex } from '../intercept/quiet-knex';
import { runningMigration } from '../intercept/running-migration';
import type { BaseConfig } from './base-config';
import { markFor } from './names';
import { isEmpty, migrationsOf, seedsOf } from './sources';

/** Makes a database with the config's migrations and seeds, or else nothing. The caller holds the name's lock. */
export async function buildDatabase(server: Server, base: BaseConfig, name: string): Promise<void> {
  const config = await base.configFor(name);
  await server.create(markFor(name));
  try {
    const db = knex(config);
    try {
      await server.prepare?.(quietKnex(clientOf(db)), config.migrations ?? {});
      await populate(db, config);
    } finally {
      await db.destroy();
    }
  } catch (error) {
    // If this fails too, the database is still marked as unfinished, and the next run removes it.
    await server.drop(name).catch(() => {});
    throw error;
  }
}

export async function populate(db: Knex, config: Knex.Config): Promise<void> {
  if (!isEmpty(migrationsOf(config))) {
    const migrator = db.migrate;
    await migrator.latest().catch((cause: unknown) => {
      const file = runningMigration(migrator);
      throw failure('KNEX_SANDBOX_MIGRATION_FAILED', file ? `Migration "${file}"` : 'Migrating', cause);
    });
  }
  if (!isEmpty(seedsOf(config))) {
    await db.seed.run().catch((cause: unknown) => {
      throw failure('KNEX_SANDBOX_SEED_FAILED', 'Seeding', cause);
    });
  }
}

function failure(code: SandboxError['code'], step: string, cause: unknown): SandboxError {
  return new SandboxError(code, `${step} failed on an empty test database, which was removed: ${messageOf(cause)}`, {
    cause,
  });
}
