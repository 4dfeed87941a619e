import type { SnapshotStore } from './engines/common/store';
import { openSnapshotStore } from './engines/registry';
import { SandboxError } from '../support/errors';
import type { KnexClient, KnexPool } from '../intercept/knex-internals';
import { clearRealTimeout, realNow, realSleep, setRealTimeout } from '../support/real-time';
import { type Baseline, takeBaseline } from './baseline';
import { closeWithPool, type ConnectionSource, connectionSource } from '../intercept/connection-source';
import { busy, cannotRestore, restoreFailed, schemaChanged } from './failures';
import { keepOnlyParts, writeJournal } from './journal';
import { checkNames } from './name-guard';
import type { BaselineOptions } from './options';
import { putBack } from './put-back';
import { findUnfinished, recover } from './recover';

const IDLE_MS = 10_000;
// The server takes a moment to notice that a killed run has gone.
const LOCK_GRACE_MS = 300;

const keepers = new WeakMap<KnexPool, DatabaseRestorer>();

export function restorerOf(client: KnexClient, pool: KnexPool): DatabaseRestorer {
  let keeper = keepers.get(pool);
  if (!keeper) keepers.set(pool, (keeper = new DatabaseRestorer(client, pool)));
  return keeper;
}

/** Keeps one pool's database from test to test, so that each reads only what has changed since the last. */
export class DatabaseRestorer {
  readonly #client: KnexClient;
  readonly #pool: KnexPool;
  readonly #source: ConnectionSource;
  readonly #mayLinger: boolean;
  #store: SnapshotStore | undefined;
  #latest: Baseline | undefined;
  /** Stands in for the journal of a database in memory. */
  #unrestored: Baseline | undefined;
  #mayHoldParts = true;
  #isKeeping = false;
  #isLocked = false;
  #closing: Promise<void> | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(client: KnexClient, pool: KnexPool) {
    this.#client = client;
    this.#pool = pool;
    this.#source = connectionSource(client, pool);
    this.#mayLinger = closeWithPool(client, pool, () => this.#closeIfIdle());
  }

  /** Takes a baseline, and gives the function that puts it back. */
  async keep(options: BaselineOptions): Promise<() => Promise<void>> {
    if (this.#isKeeping) throw busy();
    this.#isKeeping = true;
    clearRealTimeout(this.#idleTimer);
    try {
      await this.#closing;
      const baseline = await this.#withStore((store) => this.#begin(store, options));
      return () => this.#end(baseline, options);
    } catch (error) {
      await this.#rest();
      throw error;
    }
  }

  /** For a scope inside the one that is being kept, whose lock and journal cover it too. */
  async keepInside(options: BaselineOptions): Promise<() => Promise<void>> {
    const baseline = await this.#withStore((store) => takeBaseline(store, options, this.#latest));
    return async () => {
      const { changes } = await this.#withStore((store) => putBack(store, baseline)).catch((error: unknown) => {
        throw restoreFailed(error);
      });
      if (changes.length > 0) throw schemaChanged(changes, []);
    };
  }

  async #begin(store: SnapshotStore, options: BaselineOptions): Promise<Baseline> {
    await this.#lock(store, options);
    const { journal } = store;
    const left = journal ? await findUnfinished(journal, options) : this.#unrestored;
    if (left) {
      this.#mayHoldParts = true;
      await recover(left, {
        store,
        options,
        migrationsTable: this.#client.config.migrations?.tableName,
        restore: (baseline) => this.#restore(store, baseline),
        discard: () => this.#forget(store),
      });
    }
    const baseline = (this.#latest = await takeBaseline(store, options, this.#latest));
    const obstacle = await store.obstacle();
    if (obstacle) throw cannotRestore(obstacle);
    if (journal) this.#mayHoldParts = await writeJournal(journal, baseline, this.#mayHoldParts);
    else this.#unrestored = baseline;
    return baseline;
  }

  async #end(baseline: Baseline, options: BaselineOptions): Promise<void> {
    try {
      // A test may make a database of its own, and remove it.
      if (this.#pool.destroyed && (await this.#store?.forgetIfGone())) return;
      await this.#withStore(async (store) => {
        await this.#lock(store, options);
        await this.#restore(store, baseline);
      });
    } catch (error) {
      throw error instanceof SandboxError ? error : restoreFailed(error);
    } finally {
      await this.#rest();
    }
  }

  async #restore(store: SnapshotStore, baseline: Baseline): Promise<void> {
    const { changes, homeless } = await putBack(store, baseline).catch((error: unknown) => {
      throw restoreFailed(error);
    });
    if (homeless.length === 0) await this.#forget(store);
    if (changes.length > 0 || homeless.length > 0) throw schemaChanged(changes, homeless);
  }

  async #forget(store: SnapshotStore): Promise<void> {
    await store.journal?.end();
    this.#unrestored = undefined;
  }

  async #lock(store: SnapshotStore, options: BaselineOptions): Promise<void> {
    if (this.#isLocked) return;
    checkNames(await store.names(), options);
    const deadline = realNow() + LOCK_GRACE_MS;
    while (!(this.#isLocked = await store.tryLock())) {
      if (realNow() > deadline) throw busy();
      await realSleep(20);
    }
  }

  /** Tries once more on a new connection if ours was cut, as a test of reconnecting does to every connection. */
  async #withStore<T>(work: (store: SnapshotStore) => Promise<T>, isRetry = false): Promise<T> {
    const store = (this.#store ??= await openSnapshotStore(this.#client, this.#source));
    try {
      return await store.visit(() => work(store));
    } catch (error) {
      if (isRetry || (await store.isConnected())) throw error;
      await this.#dropStore();
      return this.#withStore(work, true);
    }
  }

  /** Ends a test. An unlock fails only with its connection, which frees the lock as well. */
  async #rest(): Promise<void> {
    if (this.#isLocked) await this.#store?.unlock().catch(() => this.#dropStore());
    this.#isLocked = this.#isKeeping = false;
    const lingers = this.#store?.holdsConnection;
    if (this.#pool.destroyed || (lingers && !this.#mayLinger)) await this.#closeIfIdle();
    else if (lingers) this.#idleTimer = setRealTimeout(() => void this.#closeIfIdle(), IDLE_MS).unref();
  }

  async #closeIfIdle(): Promise<void> {
    if (this.#isKeeping) return;
    clearRealTimeout(this.#idleTimer);
    await (this.#closing ??= this.#close().finally(() => (this.#closing = undefined)));
  }

  async #close(): Promise<void> {
    const store = this.#store;
    const hasParts = this.#latest && this.#mayHoldParts;
    try {
      if (hasParts && store?.journal && (await store.tryLock())) {
        if (!(await store.journal.pending())) await keepOnlyParts(store.journal, new Map());
        await store.unlock();
      }
    } catch {
      // The database may be gone already. If not, the next run removes the parts.
    }
    await this.#dropStore();
  }

  async #dropStore(): Promise<void> {
    const store = this.#store;
    this.#store = this.#latest = undefined;
    this.#isLocked = false;
    this.#mayHoldParts = true;
    await store?.close().catch(() => undefined);
  }
}
