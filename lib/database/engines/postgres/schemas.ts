import type { Knex } from 'knex';

/**
 * Makes the schema for knex's migration log, which has to exist before the first migration can make anything.
 * That is `migrations.schemaName`, or else the first in the search path if none of those exists.
 */
export async function createFirstSchema(db: Knex, logSchema: string | undefined): Promise<void> {
  const { rows } = await db.raw<{ rows: { name: string }[] }>(
    `select format('%I', ?::text) as name where ?::text <> ''
     union all
     select first from substring(current_setting('search_path') from '^\\s*("[^"]+"|[^,\\s]+)') as first
     where current_schema() is null and first not in ('"$user"', '""')`,
    [logSchema ?? '', logSchema ?? ''],
  );
  for (const { name } of rows) await db.raw(`create schema if not exists ${name.replaceAll('?', '\\?')}`);
}
