import type { Knex } from 'knex';
import { SandboxError } from '../../../support/errors';
import { backQuoted } from '../../../dialects/common/quote';
import type { DatabaseEntry, Server } from '../common/server';
import { type Mark, markLiteral, NAME_TAG, parseMark } from '../common/mark';
import { copyDatabase } from './copy';
import { MARK_ROUTINE } from './objects';
import type { MysqlAdminConnection } from './admin-connection';

const markRoutineOf = (name: string): string => `${backQuoted(name)}.${MARK_ROUTINE}`;

/** Locks are named locks, which hold across the server. */
export class MysqlServer implements Server {
  readonly #admin: MysqlAdminConnection;
  readonly #model: string | undefined;

  /** New databases get the character set and collation of `model`, if that exists. */
  constructor(admin: MysqlAdminConnection, model: string | undefined) {
    this.#admin = admin;
    this.#model = model;
  }

  async list(): Promise<DatabaseEntry[]> {
    const rows = await this.#admin.rows<{ name: string; comment: string | null; connected: unknown }>(
      `select s.schema_name as name, r.routine_comment as comment,
         exists (select 1 from information_schema.processlist p where p.db = s.schema_name) as connected
       from information_schema.schemata s
       left join information_schema.routines r on r.routine_schema = s.schema_name and r.routine_name = ?
       where instr(s.schema_name, ?) > 0`,
      [MARK_ROUTINE, NAME_TAG],
    );
    return rows.map(({ name, comment, connected }) => ({
      name,
      mark: parseMark(name, comment),
      inUse: Number(connected) === 1,
    }));
  }

  async tryLock(name: string): Promise<boolean> {
    const [attempt] = await this.#admin.rows<{ taken: unknown }>('select get_lock(?, 0) as taken', [name]);
    return Number(attempt?.taken) === 1;
  }

  async unlock(name: string): Promise<void> {
    await this.#admin.rows('select release_lock(?)', [name]);
  }

  async create(mark: Mark): Promise<void> {
    await this.#create(mark, this.#model);
  }

  prepare(_db: Knex, { schemaName }: Knex.MigratorConfig): Promise<void> {
    if (!schemaName) return Promise.resolve();
    throw new SandboxError(
      'KNEX_SANDBOX_INVALID_ARGUMENT',
      'On MySQL `migrations.schemaName` names a database, so every test database would share one migration log. ' +
        'Leave it out of the test config.',
    );
  }

  async replaceMark(mark: Mark): Promise<void> {
    const sql = `alter procedure ${markRoutineOf(mark.name)} comment ${markLiteral(mark)}`;
    await this.#admin.needing('ALTER ROUTINE', mark.name, sql);
  }

  async startCopy(template: string, mark: Mark, overLeftover: boolean): Promise<void> {
    if (!overLeftover) return this.#create(mark, template);
    const sql = `alter database ${backQuoted(mark.name)} ${await this.#collationOf(template)}`;
    await this.#admin.needing('ALTER', mark.name, sql);
    await this.replaceMark(mark);
  }

  finishCopy(template: string, name: string): Promise<void> {
    return copyDatabase(this.#admin, template, name);
  }

  async drop(name: string): Promise<void> {
    // An open transaction would make the drop wait.
    const others = await this.#admin.rows<{ id: unknown }>(
      'select id as id from information_schema.processlist where db = ? and id <> connection_id()',
      [name],
    );
    // Each may have gone by itself in the meantime.
    for (const { id } of others) await this.#admin.rows(`kill ${Number(id)}`).catch(() => {});
    await this.#admin.needing('DROP', name, `drop database if exists ${backQuoted(name)}`);
  }

  keepProcessAlive(keep: boolean): void {
    this.#admin.socket?.[keep ? 'ref' : 'unref']?.();
  }

  close(): Promise<void> {
    return this.#admin.close();
  }

  async #create(mark: Mark, like: string | undefined): Promise<void> {
    const { name } = mark;
    await this.#admin.needing('CREATE', name, `create database ${backQuoted(name)} ${await this.#collationOf(like)}`);
    try {
      const sql = `create procedure ${markRoutineOf(name)}() comment ${markLiteral(mark)} do 0`;
      await this.#admin.needing('CREATE ROUTINE', name, sql);
    } catch (error) {
      await this.drop(name).catch(() => {});
      throw error;
    }
  }

  async #collationOf(database: string | undefined): Promise<string> {
    const [collation] = await this.#admin.rows<{ name: string }>(
      'select default_collation_name as name from information_schema.schemata where schema_name = ?',
      [database ?? ''],
    );
    return collation ? `collate ${backQuoted(collation.name)}` : '';
  }
}
