import type { Knex } from 'knex';
import type { StoredRow } from '../../tables/schema';

export { backQuoted as quote } from '../../quote';

export async function select(quiet: Knex, sql: string, bindings: readonly unknown[] = []): Promise<StoredRow[]> {
  return await quiet.raw<StoredRow[]>(sql, bindings as Knex.RawBinding[]);
}
