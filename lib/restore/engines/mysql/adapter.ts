import { messageOf, SandboxError } from '../../../support/errors';
import { backQuoted } from '../../../dialects/common/quote';
import type { ConnectionSource, HeldConnection } from '../../../intercept/connection-source';
import { emitWarning } from '../../../support/warnings';
import {
  type DatabaseName,
  LOCK_WAIT_SECONDS,
  type Readings,
  type Schema,
  type RestoreAdapter,
  type Survey,
  type Table,
  type TableChange,
  type WriteResult,
} from '../common/adapter';
import { deleteStatements, digest, movedCounters, removesRows, STATEMENT_LENGTH } from '../common/sql';
import { FlaggedJournal } from './journal';
import { errnoOf, literal, type MysqlConnection, MysqlExecutor } from './executor';
import { MysqlChecksums } from './checksums';
import { findInexactRows, type RowWrite, sparingJson } from './json';
import { inserts } from './rows';
import { type MysqlIntrospection, DEFINER, readCatalog, type Trigger } from './schema';

// The mode takes back whatever a table can hold: an id of 0, a zero date, the empty value of an enum.
const SETTINGS = `set names utf8mb4, sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+00:00',
  foreign_key_checks = 0, autocommit = 1, sql_safe_updates = 0, sql_select_limit = 18446744073709551615,
  sql_quote_show_create = 1, lock_wait_timeout = ${LOCK_WAIT_SECONDS}, innodb_lock_wait_timeout = ${LOCK_WAIT_SECONDS}
  /*!80003 , information_schema_stats_expiry = 0 */ /*M!100201 , check_constraint_checks = 0 */`;
const SERVER = `select database(), version(), concat_ws(' ', @@hostname, @@port, @@datadir),
  @@log_bin and not @@log_bin_trust_function_creators`;
const SCHEMA_STATEMENTS = `show global status
  where left(variable_name, 8) in ('Com_crea', 'Com_alte', 'Com_drop', 'Com_rena', 'Com_trun') and value <> '0'`;
const DUPLICATE_KEY = 1062;
const NO_SUCH_DATABASE = 1049;
const LOCK_WAIT_TIMEOUT = 1205;
const NEEDS_PRIVILEGE = 1227;

interface MysqlFacts {
  database: string;
  isMariaDb: boolean;
  /** Tells this database from every other. */
  key: string;
  triggersNeedSuper: boolean;
}

class MysqlAdapter implements RestoreAdapter {
  readonly journal: FlaggedJournal;
  readonly holdsConnection = true;
  readonly renewsTableIds = false;
  readonly inserts = inserts;
  readonly #source: ConnectionSource<MysqlConnection>;
  readonly #held: HeldConnection<MysqlConnection>;
  readonly #executor: MysqlExecutor;
  readonly #server: MysqlFacts;
  readonly #lock: string;
  readonly #checksums: MysqlChecksums;
  #catalog: MysqlIntrospection = { schema: { objects: {}, tables: [] }, triggers: [], sequences: [] };
  #stamp: number | undefined;
  #truncates: string | undefined;

  constructor(source: ConnectionSource<MysqlConnection>, held: HeldConnection<MysqlConnection>, server: MysqlFacts) {
    this.#source = source;
    this.#held = held;
    this.#executor = new MysqlExecutor(held.connection);
    this.#server = server;
    this.#lock = literal(`knex-sandbox restore ${digest(server.database)}`);
    this.#checksums = new MysqlChecksums(this.#executor);
    this.journal = new FlaggedJournal(this.#executor, server.key);
  }

  visit<T>(work: () => Promise<T>): Promise<T> {
    return work();
  }

  names(): Promise<DatabaseName[]> {
    return Promise.resolve([{ name: this.#server.database }]);
  }

  async tryLock(): Promise<boolean> {
    return (await this.#executor.value(`select get_lock(${this.#lock}, 0)`)) === '1';
  }

  async unlock(): Promise<void> {
    await this.#executor.query(`do release_lock(${this.#lock})`);
  }

  async schema(): Promise<Schema> {
    // The schema statements that the whole server has run, less ours that leave the schema as it was.
    const counts = await this.#executor.lists(SCHEMA_STATEMENTS);
    const truncates = counts.find(([name]) => name === 'Com_truncate');
    this.#truncates = truncates?.[1];
    const stamp = counts
      .filter((count) => count !== truncates)
      .reduce((sum, [, count]) => sum + Number(count), -this.#executor.definitions);
    if (stamp !== this.#stamp) {
      this.#catalog = await readCatalog(this.#executor);
      // MySQL can drop a column and add it again without moving a table's times.
      if (!this.#server.isMariaDb) this.#checksums.forget();
    }
    this.#stamp = stamp;
    return this.#catalog.schema;
  }

  async obstacle(): Promise<string | undefined> {
    if (!this.#server.triggersNeedSuper || this.#catalog.triggers.length === 0) return undefined;
    const grants = (await this.#executor.lists('show grants')).flat();
    if (grants.some((grant) => /\b(?:ALL PRIVILEGES|SUPER)\b.* ON \*\.\*/.test(grant))) return undefined;
    return (
      'triggers are dropped and made again around a restore, which this server allows only with SUPER while it ' +
      'keeps a binary log. Start it with --log-bin-trust-function-creators or --skip-log-bin.'
    );
  }

  async survey(): Promise<Survey> {
    const survey = await this.#checksums.survey(this.#catalog.schema.tables, this.#truncates);
    const counters = new Map(survey.counters);
    for (const name of this.#catalog.sequences) {
      // MariaDB shows how far a sequence has been cached, not how far it has been used. An exhausted one gives nothing.
      const next = await this.#executor.value(`select nextval(${backQuoted(name)})`).catch(() => undefined);
      counters.set(name, next ?? '');
      if (next) await this.#executor.query(this.#setCounter(name, next));
    }
    return { counters, checksums: survey.checksums };
  }

  checksums(tables: readonly Table[]): Promise<Readings> {
    return this.#checksums.read(tables);
  }

  select(sql: string): Promise<string[][]> {
    return this.#executor.lists(sql);
  }

  /** A subquery would go through a temporary table on disk. */
  unionTerm(select: string): string {
    return `(${select})`;
  }

  inexactRows(table: Table, rows: readonly string[]): Promise<string[]> {
    return findInexactRows(this.#executor, table, rows);
  }

  async write(changes: readonly TableChange[], wanted: Readings, now: Readings): Promise<WriteResult> {
    let writes = changes.map((change) => sparingJson(change, true));
    try {
      await this.#writeWithoutTriggers(writes);
    } catch (error) {
      // Updates cannot swap two rows' unique values, as deletes and inserts can.
      if (errnoOf(error) !== DUPLICATE_KEY || writes.every(({ updates }) => updates.length === 0)) throw error;
      writes = changes.map((change) => sparingJson(change, false));
      await this.#writeWithoutTriggers(writes);
    }
    const moved = movedCounters(wanted, now).filter(([, next]) => next !== '');
    // One at a time: side by side, on tables whose foreign keys form a cycle, they can hang MariaDB for good.
    for (const [name, next] of moved) await this.#executor.query(this.#setCounter(name, next));
    return { inexactTables: writes.filter(({ isExact }) => !isExact).map(({ table }) => table) };
  }

  async define(statements: readonly string[]): Promise<void> {
    this.#stamp = undefined;
    await this.#define(statements);
  }

  isLockTimeout(error: unknown): boolean {
    return errnoOf(error) === LOCK_WAIT_TIMEOUT;
  }

  isConnected(): Promise<boolean> {
    return this.#executor.query('do 0').then(
      () => true,
      () => false,
    );
  }

  async forgetIfGone(): Promise<boolean> {
    const isGone = await this.#source.open().then(
      (held) => held.release().then(() => false),
      (error: unknown) => errnoOf(error) === NO_SUCH_DATABASE,
    );
    if (isGone) this.journal.removeFiles();
    return isGone;
  }

  async close(): Promise<void> {
    await this.#held.release();
  }

  /** No setting turns triggers off. */
  async #writeWithoutTriggers(writes: readonly RowWrite[]): Promise<void> {
    const dropped: Trigger[] = [];
    try {
      for (const trigger of this.#catalog.triggers.filter((each) => wouldFire(each, writes))) {
        await this.#executor.query(trigger.drop ?? '');
        dropped.push(trigger);
      }
      if (writes.length > 0) await this.#writeRows(writes);
    } finally {
      await this.#remake(dropped);
    }
  }

  async #writeRows(changes: readonly RowWrite[]): Promise<void> {
    const statements = changes.flatMap((change) => [
      ...deleteStatements(change, literal),
      ...change.updates,
      ...inserts(change.table, change.insert),
    ]);
    const steps = ['start transaction', ...statements, 'commit'];
    // MariaDB takes them all in one round trip.
    const asBlock = this.#server.isMariaDb && steps.reduce((sum, sql) => sum + sql.length, 0) < STATEMENT_LENGTH;
    try {
      for (const sql of asBlock ? [`begin not atomic ${steps.join(';')}; end`] : steps) await this.#executor.query(sql);
    } catch (error) {
      await this.#executor.query('rollback');
      throw error;
    }
  }

  async #remake(triggers: readonly Trigger[]): Promise<void> {
    try {
      for (const { create = [] } of triggers) await this.#define(create);
    } catch (error) {
      this.#stamp = undefined;
      throw error;
    }
  }

  #setCounter(name: string, next: string): string {
    return this.#catalog.sequences.includes(name)
      ? `alter sequence ${backQuoted(name)} restart with ${next}`
      : `alter table ${backQuoted(name)} auto_increment = ${next}`;
  }

  async #define(statements: readonly string[]): Promise<void> {
    try {
      for (const sql of statements)
        await this.#executor.query(sql).catch((error: unknown) => this.#defineAsSelf(sql, error));
    } finally {
      if (statements.length > 1) await this.#executor.query(SETTINGS);
    }
  }

  /** Only a privileged user may name another as definer. The object is worth more than its definer. */
  async #defineAsSelf(sql: string, error: unknown): Promise<void> {
    if (errnoOf(error) !== NEEDS_PRIVILEGE || !DEFINER.test(sql)) throw error;
    const own = sql.replace(DEFINER, '');
    this.#stamp = undefined;
    await this.#executor.query(own);
    const name = /\b(?:trigger|view|procedure|function|event)\s+[^\s(]+/i.exec(own)?.[0];
    emitWarning(
      new SandboxError(
        'KNEX_SANDBOX_DEFINER_CHANGED',
        `withRestore made ${name} again with this user as its definer, because the server would not keep the old ` +
          `one (${messageOf(error)}). Run the migrations as the user that runs the tests.`,
      ),
    );
  }
}

function wouldFire({ table, event }: Trigger, changes: readonly RowWrite[]): boolean {
  const change = changes.find((each) => each.table.name === table);
  if (!change) return false;
  if (event.includes('UPDATE') && change.updates.length > 0) return true;
  return (event.includes('DELETE') && removesRows(change)) || (event.includes('INSERT') && change.insert.length > 0);
}

export async function openMysqlAdapter(source: ConnectionSource<MysqlConnection>): Promise<RestoreAdapter> {
  const held = await source.open();
  try {
    const executor = new MysqlExecutor(held.connection);
    await executor.query(SETTINGS);
    const [name, version = '', address, logsTriggers] = (await executor.lists(SERVER))[0] ?? [];
    const database = name ?? '';
    return new MysqlAdapter(source, held, {
      database,
      isMariaDb: version.includes('MariaDB'),
      key: digest(`${address} ${database}`),
      triggersNeedSuper: logsTriggers === '1',
    });
  } catch (error) {
    await held.release();
    throw error;
  }
}
