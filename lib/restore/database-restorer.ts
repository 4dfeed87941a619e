import type { RestoreAdapter } from './engines/common/adapter';
import { cannotRestore } from './engines/common/errors';
import { openRestoreAdapter } from './engines/registry';
import { SandboxError } from '../support/errors';
import type { KnexClient, KnexPool } from '../intercept/knex-internals';
import { clearRealTimeout, realNow, realSleep, setRealTimeout } from '../support/real-time';
import { type Baseline, takeBaseline } from './baseline';
import { closeWithPool, type ConnectionSource, connectionSource } from '../intercept/connection-source';
import { busy, restoreFailed, schemaChanged } from './failures';
import { replaceParts, writeJournal } from './journal';
import { checkNames } from './name-guard';
import type { BaselineOptions } from './options';
import { putBack } from './put-back';
import { findUnfinished, recover } from './recover';

const IDLE_MS = 10_000;
// The server takes a moment to notice that a killed run has gone.
const LOCK_GRACE_MS = 1000;

const restorers = new WeakMap<KnexPool, DatabaseRestorer>();

export function restorerOf(client: KnexClient, pool: KnexPool): DatabaseRestorer {
  const restorer = restorers.get(pool) ?? new DatabaseRestorer(client, pool);
  restorers.set(pool, restorer);
  return restorer;
}

/** Restores one pool's database. It lasts from test to test, so that each reads only what has changed since the last. */
export class DatabaseRestorer {
  readonly #client: KnexClient;
  readonly #pool: KnexPool;
  readonly #source: ConnectionSource;
  readonly #mayStayOpen: boolean;
  #adapter: RestoreAdapter | undefined;
  #latest: Baseline | undefined;
  /** Stands in for the journal of a database in memory. */
  #unrestored: Baseline | undefined;
  #mayHoldParts = true;
  #isInTest = false;
  #isLocked = false;
  #closing: Promise<void> | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(client: KnexClient, pool: KnexPool) {
    this.#client = client;
    this.#pool = pool;
    this.#source = connectionSource(client, pool);
    this.#mayStayOpen = closeWithPool(client, pool, () => this.#closeIfIdle());
  }

  /** Takes a baseline, and gives the function that puts it back. */
  async begin(options: BaselineOptions): Promise<() => Promise<void>> {
    if (this.#isInTest) throw busy();
    this.#isInTest = true;
    clearRealTimeout(this.#idleTimer);
    try {
      await this.#closing;
      const baseline = await this.#withAdapter((adapter) => this.#prepare(adapter, options));
      return () => this.#end(baseline, options);
    } catch (error) {
      await this.#endTest();
      throw error;
    }
  }

  /** For a scope inside the one that has begun, whose lock and journal cover it too. */
  async beginInside(options: BaselineOptions): Promise<() => Promise<void>> {
    const baseline = await this.#withAdapter((adapter) => takeBaseline(adapter, options, this.#latest));
    return async () => {
      const { changes, unrestoredTables } = await this.#withAdapter((adapter) => putBack(adapter, baseline)).catch(
        (error: unknown) => {
          throw restoreFailed(error);
        },
      );
      const lostRows = unrestoredTables.map((name) => `the rows of ${name} are not back`);
      if (changes.length > 0) throw schemaChanged([...changes, ...lostRows], []);
    };
  }

  async #prepare(adapter: RestoreAdapter, options: BaselineOptions): Promise<Baseline> {
    await this.#lock(adapter, options);
    const { journal } = adapter;
    const left = journal ? await findUnfinished(journal, options) : this.#unrestored;
    if (left) {
      this.#mayHoldParts = true;
      await recover(left, {
        adapter,
        options,
        migrationsTable: this.#client.config.migrations?.tableName,
        restore: (baseline) => this.#restore(adapter, baseline),
        discard: () => this.#forget(adapter),
      });
    }
    const baseline = await takeBaseline(adapter, options, this.#latest);
    this.#latest = baseline;
    const obstacle = await adapter.obstacle();
    if (obstacle) throw cannotRestore(obstacle);
    if (journal) this.#mayHoldParts = await writeJournal(journal, baseline, this.#mayHoldParts);
    else this.#unrestored = baseline;
    return baseline;
  }

  async #end(baseline: Baseline, options: BaselineOptions): Promise<void> {
    try {
      // A test may make a database of its own, and remove it.
      if (this.#pool.destroyed && (await this.#adapter?.forgetIfGone())) return;
      await this.#withAdapter(async (adapter) => {
        await this.#lock(adapter, options);
        await this.#restore(adapter, baseline);
      });
    } catch (error) {
      throw error instanceof SandboxError ? error : restoreFailed(error);
    } finally {
      await this.#endTest();
    }
  }

  async #restore(adapter: RestoreAdapter, baseline: Baseline): Promise<void> {
    const { changes, unrestoredTables } = await putBack(adapter, baseline).catch((error: unknown) => {
      throw restoreFailed(error);
    });
    if (unrestoredTables.length === 0) await this.#forget(adapter);
    if (changes.length > 0 || unrestoredTables.length > 0) throw schemaChanged(changes, unrestoredTables);
  }

  async #forget(adapter: RestoreAdapter): Promise<void> {
    await adapter.journal?.end();
    this.#unrestored = undefined;
  }

  async #lock(adapter: RestoreAdapter, options: BaselineOptions): Promise<void> {
    if (this.#isLocked) return;
    checkNames(await adapter.names(), options);
    const deadline = realNow() + LOCK_GRACE_MS;
    while (!(await adapter.tryLock())) {
      if (realNow() > deadline) throw busy();
      await realSleep(20);
    }
    this.#isLocked = true;
  }

  /** Tries once more on a new connection if ours was cut, as a test of reconnecting does to every connection. */
  async #withAdapter<T>(work: (adapter: RestoreAdapter) => Promise<T>, isRetry = false): Promise<T> {
    this.#adapter ??= await openRestoreAdapter(this.#client, this.#source);
    const adapter = this.#adapter;
    try {
      return await adapter.visit(() => work(adapter));
    } catch (error) {
      if (isRetry || (await adapter.isConnected())) throw error;
      await this.#dropAdapter();
      return this.#withAdapter(work, true);
    }
  }

  /** Ends a test. An unlock fails only with its connection, which frees the lock as well. */
  async #endTest(): Promise<void> {
    if (this.#isLocked) await this.#adapter?.unlock().catch(() => this.#dropAdapter());
    this.#isLocked = false;
    this.#isInTest = false;
    const holdsConnection = this.#adapter?.holdsConnection;
    if (this.#pool.destroyed || (holdsConnection && !this.#mayStayOpen)) await this.#closeIfIdle();
    else if (holdsConnection) this.#idleTimer = setRealTimeout(() => void this.#closeIfIdle(), IDLE_MS).unref();
  }

  async #closeIfIdle(): Promise<void> {
    if (this.#isInTest) return;
    clearRealTimeout(this.#idleTimer);
    this.#closing ??= this.#close().finally(() => {
      this.#closing = undefined;
    });
    await this.#closing;
  }

  async #close(): Promise<void> {
    const adapter = this.#adapter;
    const hasParts = this.#latest && this.#mayHoldParts;
    try {
      if (hasParts && adapter?.journal && (await adapter.tryLock())) {
        if (!(await adapter.journal.pending())) await replaceParts(adapter.journal, new Map());
        await adapter.unlock();
      }
    } catch {
      // The database may be gone already. If not, the next run removes the parts.
    }
    await this.#dropAdapter();
  }

  async #dropAdapter(): Promise<void> {
    const adapter = this.#adapter;
    this.#adapter = undefined;
    this.#latest = undefined;
    this.#isLocked = false;
    this.#mayHoldParts = true;
    await adapter?.close().catch(() => undefined);
  }
}
