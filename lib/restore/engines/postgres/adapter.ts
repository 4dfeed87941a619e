import type { ConnectionSource, HeldConnection } from '../../../intercept/connection-source';
import {
  BIG_TABLE_ROWS,
  type DatabaseName,
  type Journal,
  LOCK_WAIT_SECONDS,
  type Readings,
  type Schema,
  type RestoreAdapter,
  type Survey,
  type Table,
  type TableChange,
} from '../common/adapter';
import { deleteStatements, movedCounters, readEach } from '../common/sql';
import { STAMP } from './catalog';
import { LargeObjectJournal } from './journal';
import { literal, type PgConnection, PgExecutor } from './executor';
import { inserts, suspendRowSecurity, suspendTriggers } from './rows';
import { type PostgresIntrospection, readCatalog, type Relation } from './schema';
import { WriteWatch } from './watch';

// The first group makes every value's text exact. A commit need not wait for the disk: the test's next one flushes it.
const SETTINGS = `set datestyle = iso; set intervalstyle = postgres; set timezone = utc; set extra_float_digits = 3;
  set bytea_output = hex; set standard_conforming_strings = on; set xmloption = content;
  set row_security = off; set synchronous_commit = off; set check_function_bodies = off; set jit = off;
  set default_transaction_isolation = 'read committed'; set default_transaction_read_only = off;
  set statement_timeout = 0; set lock_timeout = '${LOCK_WAIT_SECONDS}s'; set client_min_messages = error;
  select current_database(), current_setting('server_version_num')::int >= 150000 and current_setting('track_counts')::bool`;
const AS_REPLICA = 'set local session_replication_role = replica';
const AS_USUAL = 'set local session_replication_role = default';
const NO_SUCH_DATABASE = '3D000';
const LOCK_TIMEOUT = '55P03';
// "knex" and "sand" in ASCII.
const LOCK = '1802397048, 1935765092';
// A written row has the id of a new transaction.
const ROW_VERSIONS = `concat(count(*), ' ', sum(hashtext(xmin::text)))`;

interface PostgresFacts {
  database: string;
  mayBeReplica: boolean;
  watch?: WriteWatch;
}

class PostgresAdapter implements RestoreAdapter {
  readonly journal: Journal;
  readonly holdsConnection = true;
  readonly inserts = inserts;
  readonly #source: ConnectionSource<PgConnection>;
  readonly #held: HeldConnection<PgConnection>;
  readonly #executor: PgExecutor;
  readonly #server: PostgresFacts;
  readonly #checksums = new Map<string, string>();
  #catalog: PostgresIntrospection = { schema: { objects: {}, tables: [] }, relations: new Map() };
  #stamp: string | undefined;

  constructor(source: ConnectionSource<PgConnection>, held: HeldConnection<PgConnection>, server: PostgresFacts) {
    this.#source = source;
    this.#held = held;
    this.#executor = new PgExecutor(held.connection);
    this.#server = server;
    this.journal = new LargeObjectJournal(this.#executor);
  }

  visit<T>(work: () => Promise<T>): Promise<T> {
    return work();
  }

  names(): Promise<DatabaseName[]> {
    return Promise.resolve([{ name: this.#server.database }]);
  }

  async tryLock(): Promise<boolean> {
    return (await this.#executor.value(`select pg_try_advisory_lock(${LOCK})`)) === 't';
  }

  async unlock(): Promise<void> {
    await this.#executor.query(`select pg_advisory_unlock(${LOCK})`);
  }

  async schema(): Promise<Schema> {
    const stamp = await this.#readStamp();
    if (stamp !== this.#stamp) this.#catalog = await readCatalog(this.#executor);
    this.#stamp = stamp;
    return this.#catalog.schema;
  }

  obstacle(): Promise<string | undefined> {
    const isObstacle = ({ kind, owned, writable, restorable, fires, filtered }: Relation): boolean =>
      kind !== 'm' && writable && !owned && (!restorable || filtered || (fires && !this.#server.mayBeReplica));
    const names = [...this.#catalog.relations.values()].filter(isObstacle).map(({ name }) => name);
    if (names.length === 0) return Promise.resolve(undefined);
    return Promise.resolve(
      `this user may write to ${names.join(', ')}, but only an owner can rewrite them past triggers, ` +
        `foreign keys, policies and grants. Connect as the role that ran the migrations, or as a member of it.`,
    );
  }

  async survey(): Promise<Survey> {
    const { schema, relations } = this.#catalog;
    const big = schema.tables.filter(({ name }) => parseInt(this.#checksums.get(name) ?? '0') >= BIG_TABLE_ROWS);
    const unwritten = (big.length > 0 && (await this.#server.watch?.unwritten(big))) || [];
    const tables = schema.tables.filter((table) => !unwritten.includes(table));
    const counted = [...relations.values()].filter(({ kind }) => kind !== 'r');
    const readings = await readEach([...tables.map(checksumQuery), ...counted.map(counterQuery)], (sql) =>
      this.select(sql, tables, true),
    ).catch((error: unknown) => {
      // The watch has moved on without them.
      this.#checksums.clear();
      throw error;
    });
    for (const { name } of tables) this.#checksums.set(name, readings.get(name) ?? '');
    return {
      checksums: new Map(this.#checksums),
      counters: new Map(counted.map(({ name }) => [name, readings.get(name) ?? ''])),
    };
  }

  async checksums(tables: readonly Table[]): Promise<Readings> {
    const checksums = await readEach(tables.map(checksumQuery), (sql) => this.select(sql, tables));
    for (const [name, checksum] of checksums) this.#checksums.set(name, checksum);
    return checksums;
  }

  async select(sql: string, tables: readonly Table[], repeats = false): Promise<string[][]> {
    const { before } = suspendRowSecurity(this.#relationsOf(tables));
    if (before.length === 0) return repeats ? this.#executor.prepared(sql) : this.#executor.query(sql);
    try {
      return await this.#executor.query(['begin', ...before, sql].join(';'));
    } finally {
      await this.#executor.query('rollback');
    }
  }

  unionTerm(select: string): string {
    return `(${select})`;
  }

  async write(changes: readonly TableChange[], wanted: Readings, now: Readings): Promise<void> {
    if (changes.length > 0) await this.#writeRows(changes);
    const statements = movedCounters(wanted, now).map(([name, value]) => this.#setCounter(name, value));
    if (statements.length > 0) await this.#executor.query(statements.join(';'));
  }

  async define(statements: readonly string[]): Promise<void> {
    // An extension may need its event triggers to see what is dropped.
    await this.#executor.query([...(this.#server.mayBeReplica ? [AS_USUAL] : []), ...statements].join(';'));
  }

  isLockTimeout(error: unknown): boolean {
    return (error as { code?: string }).code === LOCK_TIMEOUT;
  }

  isConnected(): Promise<boolean> {
    return this.#executor.query('select').then(
      () => true,
      () => false,
    );
  }

  async forgetIfGone(): Promise<boolean> {
    if (await this.isConnected()) return false;
    return this.#source.open().then(
      (held) => held.release().then(() => false),
      (error: { code?: string }) => error.code === NO_SUCH_DATABASE,
    );
  }

  async close(): Promise<void> {
    await this.#held.release();
  }

  async #readStamp(): Promise<string | undefined> {
    return (await this.#executor.prepared(STAMP))[0]?.[0];
  }

  #relationsOf(tables: readonly Table[]): Relation[] {
    return tables.flatMap(({ name }) => this.#catalog.relations.get(name) ?? []);
  }

  async #writeRows(wanted: readonly TableChange[]): Promise<void> {
    const { mayBeReplica } = this.#server;
    // A table that had to be made anew has another oid than in the baseline.
    const changes = wanted.map((change) => ({
      ...change,
      table: { ...change.table, id: this.#catalog.relations.get(change.table.name)?.oid },
    }));
    const relations = this.#relationsOf(changes.map(({ table }) => table));
    const suspensions = [];
    if (relations.some(({ fires }) => fires)) {
      const triggers = await suspendTriggers(this.#executor, changes, mayBeReplica);
      // Adding a foreign key reads the tables on both sides.
      suspensions.push(
        suspendRowSecurity([...this.#catalog.relations.values()].filter(({ owned }) => owned)),
        triggers,
      );
    } else {
      suspensions.push(suspendRowSecurity(relations));
    }
    const before = suspensions.flatMap((suspension) => suspension.before);
    const after = suspensions.toReversed().flatMap((suspension) => suspension.after);
    const statements = [
      ...(mayBeReplica ? [AS_REPLICA] : []),
      ...before,
      ...changes.flatMap((change) => deleteStatements(change, literal)),
      ...changes.flatMap(({ table, insert }) => inserts(table, insert)),
      // A table with checks still pending cannot be altered.
      ...(after.length > 0 ? ['set constraints all immediate', ...after, STAMP] : []),
    ];
    const rows = await this.#executor.query(statements.join(';'));
    // The catalog was written, but says what it said.
    if (after.length > 0) this.#stamp = rows[0]?.[0];
  }

  #setCounter(name: string, value: string): string {
    const { kind, cached } = this.#catalog.relations.get(name) ?? {};
    if (kind === 'm') return `refresh materialized view ${name} with ${value === '' ? 'no data' : 'data'}`;
    // Only a restart makes other sessions forget the values that they took ahead.
    return `${cached ? `alter sequence ${name} restart;` : ''} select setval(${literal(name)}, ${value})`;
  }
}

function checksumQuery({ name, source }: Table): [string, string] {
  return [name, `${ROW_VERSIONS} from ${source}`];
}

function counterQuery({ name, kind, populated }: Relation): [string, string] {
  if (kind === 'S') return [name, `last_value || ', ' || is_called from ${name}`];
  return [name, populated ? `${ROW_VERSIONS} from ${name}` : `''`];
}

export async function openPostgresAdapter(source: ConnectionSource<PgConnection>): Promise<RestoreAdapter> {
  const held = await source.open();
  try {
    const executor = new PgExecutor(held.connection);
    const [database = '', countsWrites] = (await executor.query(SETTINGS))[0] ?? [];
    const mayBeReplica = await executor.query(`${AS_REPLICA}; select`).then(
      () => true,
      () => false,
    );
    // Each change of role throws away the session's plans, so it keeps the role, unless a pooler could hand it on.
    if (mayBeReplica && (await executor.value('select pg_backend_pid()')) === String(held.connection.processID))
      await executor.query('set session_replication_role = replica');
    const watch = countsWrites === 't' ? new WriteWatch(executor, source) : undefined;
    return new PostgresAdapter(source, held, { database, mayBeReplica, watch });
  } catch (error) {
    await held.release();
    throw error;
  }
}
