import type { ConnectionSource } from '../../../intercept/connection-source';
import type { Table } from '../common/adapter';
import { type PgConnection, PgExecutor } from './executor';

const OTHER_SESSIONS = `select pid, case state when 'idle' then state_change end from pg_stat_activity
  where datname = current_database() and pid <> pg_backend_pid() and backend_type is distinct from 'autovacuum worker'`;

const WRITE_COUNTS = `select id, concat_ws(' ', pg_relation_filenode(id), pg_stat_get_tuples_inserted(id),
    pg_stat_get_tuples_updated(id), pg_stat_get_tuples_deleted(id),
    (select stats_reset from pg_stat_database where datname = current_database()))
  from unnest($1::oid[]) id`;

/**
 * Tells which tables nobody has written, from the server's statistics (PostgreSQL 15 on). A session reports its counts
 * late, so they are believed only if every other session has just reported, or has been idle since the last look.
 * One that has ended reported as it did.
 */
export class WriteWatch {
  readonly #executor: PgExecutor;
  readonly #source: ConnectionSource<PgConnection>;
  #idleSince = new Map<string | undefined, string | undefined>();
  #counts = new Map<string | undefined, string | undefined>();

  constructor(executor: PgExecutor, source: ConnectionSource<PgConnection>) {
    this.#executor = executor;
    this.#source = source;
  }

  /** The tables unwritten since the last call. The caller must then read the others. */
  async unwritten(tables: readonly Table[]): Promise<Table[]> {
    const reported = await this.#askPoolToReport();
    const sessions = await this.#executor.query(OTHER_SESSIONS);
    const counts = await this.#executor.query(WRITE_COUNTS, [tables.map(({ id }) => id)]);
    const complete = sessions.every(
      ([pid, since]) => reported.has(pid) || (since && since === this.#idleSince.get(pid)),
    );
    const previous = this.#counts;
    this.#idleSince = new Map(sessions.map(([pid, since]) => [pid, since]));
    this.#counts = new Map(counts.map(([id, count]) => [id, count]));
    return tables.filter(({ id }) => complete && previous.get(id) === this.#counts.get(id));
  }

  async #askPoolToReport(): Promise<Set<string | undefined>> {
    const pids = (await this.#source.borrowIdle()).map((held) =>
      new PgExecutor(held.connection)
        // A session inside a transaction does not report, and only there do these two times differ.
        .value('select pg_backend_pid(), pg_stat_force_next_flush() where now() = statement_timestamp()')
        .catch(() => undefined)
        .finally(() => held.release()),
    );
    return new Set(await Promise.all(pids));
  }
}
