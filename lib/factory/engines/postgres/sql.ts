import type { Knex } from 'knex';
import { doubleQuoted } from '../../../dialects/common/quote';
import type { StoredRow } from '../common/schema';

/** knex takes every bare `?` for a placeholder, even inside a name. */
export function quote(name: string): string {
  return doubleQuoted(name).replaceAll('?', '\\?');
}

export function rowsOf(response: unknown): StoredRow[] {
  return (response as { rows: StoredRow[] }).rows;
}

export async function select(quiet: Knex, sql: string, bindings: readonly unknown[] = []): Promise<StoredRow[]> {
  return rowsOf(await quiet.raw(sql, bindings as Knex.RawBinding[]));
}
