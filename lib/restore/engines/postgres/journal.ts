import type { Journal } from '../common/adapter';
import { literal, type PgExecutor } from './executor';

const TAG = 'knex-sandbox:';
const MANIFEST = 'baseline';
/** SQL that says whether the large object `oid` is no part of a journal. */
export const IS_NOT_JOURNAL = `coalesce(obj_description(oid, 'pg_largeobject'), '') not like '${TAG}%'`;
const OURS = `pg_description where classoid = 'pg_largeobject'::regclass and objoid >= 16384`;

/**
 * Keeps the journal in large objects, named by their comments. They need no privilege, are in no schema,
 * go when the database goes, and are there for a next run on any machine.
 */
export class LargeObjectJournal implements Journal {
  readonly #executor: PgExecutor;

  constructor(executor: PgExecutor) {
    this.#executor = executor;
  }

  async pending(): Promise<{ manifest: string } | undefined> {
    const manifest = await this.readPart(MANIFEST);
    return manifest === '' ? undefined : { manifest };
  }

  begin(manifest: string): Promise<void> {
    return this.writePart(MANIFEST, manifest);
  }

  async amend(change: (manifest: string) => string): Promise<void> {
    const manifest = await this.readPart(MANIFEST);
    if (manifest === '') return;
    const sql = `select lo_put(objoid, 0, $2) from ${OURS} and description = $1`;
    await this.#executor.query(sql, [TAG + MANIFEST, Buffer.from(change(manifest))]);
  }

  end(): Promise<void> {
    return this.removePart(MANIFEST);
  }

  async parts(): Promise<string[]> {
    const rows = await this.#executor.prepared(
      `select substr(description, ${TAG.length + 1}) from ${OURS} and description like '${TAG}%'
       and pg_has_role((select lomowner from pg_largeobject_metadata where oid = objoid), 'usage')`,
    );
    return rows.flat().filter((name) => name !== MANIFEST);
  }

  async readPart(name: string): Promise<string> {
    const rows = await this.#executor.prepared(
      `select convert_from(lo_get(objoid), 'utf8') from ${OURS} and description = $1`,
      [TAG + name],
    );
    return rows[0]?.[0] ?? '';
  }

  async writePart(name: string, text: string): Promise<void> {
    // Without its comment it would pass for a large object of the application's.
    await this.#executor.query('begin');
    try {
      const id = await this.#executor.value(`select lo_from_bytea(0, $1)`, [Buffer.from(text)]);
      await this.#executor.query(`comment on large object ${id} is ${literal(TAG + name)}; commit`);
    } catch (error) {
      await this.#executor.query('rollback');
      throw error;
    }
  }

  async removePart(name: string): Promise<void> {
    await this.#executor.prepared(`select lo_unlink(objoid) from ${OURS} and description = $1`, [TAG + name]);
  }
}
