import type { Knex } from 'knex';
import type { StoredRow } from '../common/schema';

export { backQuoted as quote } from '../../../dialects/common/quote';

export async function select(quiet: Knex, sql: string, bindings: readonly unknown[] = []): Promise<StoredRow[]> {
  const [rows] = await quiet.raw<[StoredRow[]]>(sql, bindings as Knex.RawBinding[]);
  return rows ?? [];
}
