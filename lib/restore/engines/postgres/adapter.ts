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
  type WriteResult,
} from '../common/adapter';
import { readEach } from '../common/sql';
import { stampQuery } from './catalog';
import { counterQuery, Counters, LOCK_TIMEOUT, ROW_VERSIONS } from './counters';
import { addressAtRisk, faithfully, sparing } from './define';
import { LargeObjectJournal } from './journal';
import { type PgConnection, PgExecutor } from './executor';
import { checkPooler } from './pooler';
import { inserts } from './rows';
import { type PostgresIntrospection, readCatalog, type Relation } from './schema';
import { suspendRowSecurity } from './suspensions';
import { AS_REPLICA, writeRows } from './write-rows';
import { WriteWatch } from './watch';

// The first group makes every value's text exact. A commit need not wait for the disk: the test's next one flushes it.
const SETTINGS = `set datestyle = iso; set intervalstyle = postgres; set timezone = utc; set extra_float_digits = 3;
  set bytea_output = hex; set standard_conforming_strings = on; set xmloption = content;
  set row_security = off; set synchronous_commit = off; set check_function_bodies = off; set jit = off;
  set default_transaction_isolation = 'read committed'; set default_transaction_read_only = off;
  set statement_timeout = 0; set lock_timeout = '${LOCK_WAIT_SECONDS}s'; set client_min_messages = error;
  select current_database(), current_setting('server_version_num'), current_setting('track_counts')::bool`;
const AS_USUAL = 'set local session_replication_role = default';
const NO_SUCH_DATABASE = '3D000';
// "knex" and "sand" in ASCII.
const LOCK = '1802397048, 1935765092';

interface PostgresFacts {
  database: string;
  version: number;
  mayBeReplica: boolean;
  watch?: WriteWatch;
}

class PostgresAdapter implements RestoreAdapter {
  readonly journal: Journal;
  readonly holdsConnection = true;
  readonly renewsTableIds = true;
  readonly inserts = inserts;
  readonly #source: ConnectionSource<PgConnection>;
  readonly #held: HeldConnection<PgConnection>;
  readonly #executor: PgExecutor;
  readonly #server: PostgresFacts;
  readonly #stampQuery: string;
  readonly #counters: Counters;
  readonly #checksums = new Map<string, string>();
  #catalog: PostgresIntrospection = {
    schema: { objects: {}, tables: [] },
    relations: new Map(),
    hasEventTriggers: false,
  };
  #stamp: string | undefined;

  constructor(source: ConnectionSource<PgConnection>, held: HeldConnection<PgConnection>, server: PostgresFacts) {
    this.#source = source;
    this.#held = held;
    this.#executor = new PgExecutor(held.connection);
    this.#server = server;
    this.#stampQuery = stampQuery(server.version);
    this.#counters = new Counters(this.#executor);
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
    if (stamp !== this.#stamp) this.#catalog = await readCatalog(this.#executor, this.#server.version);
    this.#stamp = stamp;
    return this.#catalog.schema;
  }

  obstacle(): Promise<string | undefined> {
    return Promise.resolve(obstacleIn([...this.#catalog.relations.values()], this.#server.mayBeReplica));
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
      counters: await this.#counters.read(counted, readings),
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

  async write(changes: readonly TableChange[], wanted: Readings, now: Readings): Promise<WriteResult> {
    const catalog = this.#catalog;
    const writing = {
      executor: this.#executor,
      catalog,
      mayBeReplica: this.#server.mayBeReplica,
      stampQuery: this.#stampQuery,
    };
    const rows = changes.length > 0 ? await writeRows(writing, changes) : undefined;
    // The catalog was written, but says what it said.
    if (rows?.stamp && !rows.mayHaveChangedSchema) this.#stamp = rows.stamp;
    const { leftovers, ranSchemaStatements } = await this.#counters.write(catalog.relations, wanted, now);
    const mayHaveFired = catalog.hasEventTriggers && (ranSchemaStatements || rows?.stamp !== undefined);
    if (mayHaveFired) this.#checksums.clear();
    return { leftovers, mayHaveSideEffects: mayHaveFired || rows?.mayHaveChangedSchema };
  }

  async define(statements: readonly string[], spare: Readonly<Record<string, string>> = {}): Promise<void> {
    // The server's statistics do not yet show what an event trigger writes on this connection.
    if (this.#catalog.hasEventTriggers) this.#checksums.clear();
    const addresses = statements.some((sql) => sql.endsWith(' cascade')) ? Object.keys(spare) : [];
    const work = addresses.length > 0 ? [sparing(addresses, statements)] : statements.map(faithfully);
    try {
      // An extension may need its event triggers to see what is dropped.
      await this.#executor.query([...(this.#server.mayBeReplica ? [AS_USUAL] : []), ...work].join(';'));
    } catch (error) {
      const address = addressAtRisk(error);
      throw address ? new Error(`dropping it would drop ${spare[address]}`, { cause: error }) : error;
    }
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
    return (await this.#executor.prepared(this.#stampQuery))[0]?.[0];
  }

  #relationsOf(tables: readonly Table[]): Relation[] {
    return tables.flatMap(({ name }) => this.#catalog.relations.get(name) ?? []);
  }
}

function obstacleIn(relations: readonly Relation[], mayBeReplica: boolean): string | undefined {
  const namesOf = (test: (relation: Relation) => boolean): string =>
    relations
      .filter((relation) => relation.kind !== 'm' && relation.writable && test(relation))
      .map(({ name }) => name)
      .join(', ');
  const needOwner = namesOf(
    ({ owned, restorable, filtered, fires, hasInvalidCheck, refusesDeletes }) =>
      !owned && (!restorable || filtered || hasInvalidCheck || refusesDeletes || (fires && !mayBeReplica)),
  );
  if (needOwner) {
    return (
      `this user may write to ${needOwner}, but only an owner can rewrite them past triggers, constraints, ` +
      `policies, publications and grants. Connect as the role that ran the migrations, or as a member of it.`
    );
  }
  const needKey = namesOf(({ refusesDeletes, publishesColumnList }) => refusesDeletes && publishesColumnList);
  if (!needKey) return undefined;
  return `no row can be deleted from ${needKey}, which a publication has with a column list and no key. Add a primary key.`;
}

function checksumQuery({ name, source }: Table): [string, string] {
  return [name, `${ROW_VERSIONS} from ${source}`];
}

export async function openPostgresAdapter(source: ConnectionSource<PgConnection>): Promise<RestoreAdapter> {
  const held = await source.open();
  try {
    const executor = new PgExecutor(held.connection);
    const isPooled = await checkPooler(source, held.connection);
    const [database = '', versionText, countsWrites] = (await executor.query(SETTINGS))[0] ?? [];
    const version = Number(versionText);
    const mayBeReplica = await executor.query(`${AS_REPLICA}; select`).then(
      () => true,
      () => false,
    );
    // Each change of role throws away the session's plans, so it keeps the role, unless a pooler could hand it on.
    if (mayBeReplica && !isPooled) await executor.query('set session_replication_role = replica');
    const watch = countsWrites === 't' && version >= 150000 ? new WriteWatch(executor, source) : undefined;
    return new PostgresAdapter(source, held, { database, version, mayBeReplica, watch });
  } catch (error) {
    await held.release();
    throw error;
  }
}
