import type { Knex } from 'knex';

/** The file that a migrator was running when it failed. knex only logs it. */
export function runningMigration(migrator: Knex.Migrator): string | undefined {
  return (migrator as { _activeMigration?: { fileName?: string } })._activeMigration?.fileName;
}
