import { createHash } from 'node:crypto';
import type { Knex } from 'knex';
import type { DatabaseEntry, Server } from '../common/server';
import { missingPrivilege } from '../common/errors';
import { type Mark, markLiteral, NAME_TAG, parseMark } from '../common/mark';
import type { AdminConnection } from '../common/admin-connection';
import { createFirstSchema } from './schemas';

/** Two numbers from 2^30 to 2^31 that depend on the name. */
function keysOf(name: string): [number, number] {
  const hash = createHash('sha256').update(name).digest();
  return [2 ** 30 + (hash.readUInt32BE(0) >>> 2), 2 ** 30 + (hash.readUInt32BE(4) >>> 2)];
}

/**
 * The mark is the database's comment, which CREATE DATABASE cannot set. Until it is written, this connection limit
 * stands in for it, so that a process killed in between leaves nothing that we may not drop.
 */
const provisionalLimitOf = (name: string): number => keysOf(name)[0];

/** Locks are advisory locks. Values are read as text, because an application may have changed pg's type parsers. */
export class PostgresServer implements Server {
  readonly #admin: AdminConnection;
  readonly #model: string | undefined;

  /** New databases get the encoding and locale of `model`, if that exists. */
  constructor(admin: AdminConnection, model: string | undefined) {
    this.#admin = admin;
    this.#model = model;
  }

  async list(): Promise<DatabaseEntry[]> {
    const rows = await this.#rows<'name' | 'comment' | 'cap' | 'connected'>(
      `select datname::text as name, shobj_description(d.oid, 'pg_database') as comment, datconnlimit::text as cap,
         exists (select from pg_stat_activity a where a.datid = d.oid and a.usesysid is not null)::text as connected
       from pg_database d where strpos(datname, ?) > 0`,
      [NAME_TAG],
    );
    return rows.map(({ name, comment, cap, connected }) => ({
      name,
      mark: Number(cap) === provisionalLimitOf(name) ? { knexSandbox: 1, name, markedAt: 0 } : parseMark(name, comment),
      inUse: connected === 'true',
    }));
  }

  async tryLock(name: string): Promise<boolean> {
    const keys = keysOf(name);
    const [attempt] = await this.#rows<'taken'>('select pg_try_advisory_lock(?, ?)::text as taken', keys);
    if (attempt?.taken !== 'true') return false;
    // An advisory lock excludes only sessions on the same database, and another user's may be on another one.
    const rivals = await this.#rows(
      `select from pg_locks
       where locktype = 'advisory' and classid = ? and objid = ? and objsubid = 2 and pid <> pg_backend_pid()`,
      keys,
    );
    if (rivals.length > 0) await this.unlock(name);
    return rivals.length === 0;
  }

  async unlock(name: string): Promise<void> {
    await this.#admin.run('select pg_advisory_unlock(?, ?)', keysOf(name));
  }

  async create(mark: Mark): Promise<void> {
    const locale = await this.#localeOf(this.#model);
    const isUsual = locale === undefined || locale === (await this.#localeOf('template1'));
    await this.#create(mark, isUsual ? '' : `template template0 ${locale}`);
  }

  async hasOtherLocale(name: string): Promise<boolean> {
    const locale = await this.#localeOf(this.#model);
    return locale !== undefined && locale !== (await this.#localeOf(name));
  }

  prepare(db: Knex, migrations: Knex.MigratorConfig): Promise<void> {
    return createFirstSchema(db, migrations.schemaName);
  }

  async replaceMark(mark: Mark): Promise<void> {
    // Sent together, the two statements are one transaction.
    await this.#admin.run(
      `comment on database "${mark.name}" is ${markLiteral(mark)}; alter database "${mark.name}" connection limit -1`,
    );
  }

  async startCopy(template: string, mark: Mark, overLeftover: boolean): Promise<void> {
    if (overLeftover) await this.drop(mark.name);
    await this.#create(mark, `template "${template}"`);
  }

  /** CREATE DATABASE leaves out what a migration set with ALTER DATABASE. */
  async finishCopy(template: string, name: string): Promise<void> {
    const settings = await this.#rows<'key' | 'value' | 'target'>(
      `select split_part(setting, '=', 1) as key, substr(setting, strpos(setting, '=') + 1) as value,
         case setrole when 0 then '' else format('role %I in', pg_get_userbyid(setrole)) end as target
       from pg_db_role_setting join pg_database d on d.oid = setdatabase, unnest(setconfig) as setting
       where datname = ?`,
      [template],
    );
    for (const { key, value, target } of settings) {
      // FROM CURRENT takes a value as it is stored, where a literal would turn a list into one quoted item.
      await this.#admin.run('begin');
      await this.#admin.run('select set_config(?, ?, true)', [key, value]);
      await this.#admin.run(`alter ${target} database ?? set ?? from current`, [name, key]);
      await this.#admin.run('commit');
    }
  }

  async drop(name: string): Promise<void> {
    await this.#admin.run('drop database if exists ?? with (force)', [name]);
  }

  keepProcessAlive(keep: boolean): void {
    (this.#admin.connection as { ref(): void; unref(): void })[keep ? 'ref' : 'unref']();
  }

  close(): Promise<void> {
    return this.#admin.close();
  }

  /** As CREATE DATABASE takes it. The columns for ICU came in PostgreSQL 15, and have been renamed since. */
  async #localeOf(database: string | undefined): Promise<string | undefined> {
    const [locale] = await this.#rows<'clause'>(
      `select concat_ws(' ',
         format('encoding %L lc_collate %L lc_ctype %L', pg_encoding_to_char(encoding), datcollate, datctype),
         case facts ->> 'datlocprovider' when 'c' then 'locale_provider libc'
           when 'b' then format('locale_provider builtin builtin_locale %L', facts ->> 'datlocale')
           when 'i' then format('locale_provider icu icu_locale %L', coalesce(facts ->> 'datlocale', facts ->> 'daticulocale'))
         end,
         'icu_rules ' || quote_literal(facts ->> 'daticurules')) as clause
       from pg_database d, to_jsonb(d) as facts where datname = ?`,
      [database ?? ''],
    );
    return locale?.clause;
  }

  async #create(mark: Mark, source: string): Promise<void> {
    try {
      const options = source.replaceAll('?', '\\?');
      await this.#admin.run(`create database ?? ${options} connection limit ${provisionalLimitOf(mark.name)}`, [
        mark.name,
      ]);
    } catch (error) {
      if ((error as { code?: unknown }).code !== '42501') throw error;
      const [user] = await this.#rows<'name'>('select quote_ident(current_user) as name', []);
      throw missingPrivilege('CREATEDB', `ALTER ROLE ${user?.name} CREATEDB`, error);
    }
    await this.replaceMark(mark);
  }

  async #rows<Column extends string>(sql: string, bindings: Knex.Value[]): Promise<Record<Column, string>[]> {
    return (await this.#admin.run<{ rows: Record<Column, string>[] }>(sql, bindings)).rows;
  }
}
