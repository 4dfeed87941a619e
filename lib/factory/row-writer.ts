import { SandboxError } from '../support/errors';
import { copyKeys, type Cycle, findBrokenKey, withoutKeyChecks } from './cycles';
import { type Batch, type Draft, isOpen } from './draft';
import type { InsertTransaction, TableAdapter, TableRows } from './engines/common/adapter';
import { chunksOf, fingerprintOf, readByKey } from './engines/common/lookup';
import type { ForeignKey, StoredRow } from './engines/common/schema';
import { ExistingRows } from './existing-rows';
import { fillKeys } from './fill-keys';
import { fillValues } from './fill-values';
import { fieldOf, type Model } from './model';
import { parentColumn } from './parent-need';
import type { InsertPlan, ParentLink } from './plan';
import { RefusedRow } from './refused-row';
import type { Seeds } from './seeds';

// PostgreSQL takes the rows of a cycle in one statement, which has room for 65,535 values.
const CYCLES_AT_ONCE = 100;

/** Carries out a plan, parents first, within one transaction. */
export class RowWriter {
  readonly #madeParents = new Map<Draft, StoredRow>();
  /** The last value taken from each table's counter, which a row that waits in a cycle has not used yet. */
  readonly #lastCounts = new Map<string, unknown>();

  constructor(
    private readonly adapter: TableAdapter,
    private readonly transaction: InsertTransaction,
    private readonly seeds: Seeds,
  ) {}

  store(plan: InsertPlan): Promise<StoredRow[]> {
    for (const draft of plan.drafts) draft.values = new Map(draft.given);
    return this.#store(plan, plan.drafts);
  }

  /** `drafts` are those of the plan's rows that turned out to be needed. `outer` is the cycle that its children are in. */
  async #store(plan: InsertPlan, drafts: readonly Draft[], outer?: Cycle): Promise<StoredRow[]> {
    const depth = plan.origin.path.length;
    if (outer && plan.cycleDepth < depth) {
      outer.batches.push(await this.#prepare(plan, drafts, outer));
      return drafts.map(({ values }) => Object.fromEntries(values));
    }
    const stored: StoredRow[][] = [];
    for (const chunk of chunksOf(drafts, plan.cycleDepth === depth ? CYCLES_AT_ONCE : drafts.length)) {
      const cycle: Cycle = { batches: [], copies: [] };
      const batch = await this.#prepare(plan, chunk, cycle);
      copyKeys(cycle.copies);
      stored.push(await (cycle.batches.length > 0 ? this.#insertCycle(cycle.batches, batch) : this.#insert(batch)));
    }
    return stored.flat();
  }

  /** Sees to the rows' parents, and gives the rows all their values but those that the cycle has yet to copy. */
  async #prepare(plan: InsertPlan, drafts: readonly Draft[], cycle: Cycle): Promise<Batch> {
    const { model, origin } = plan;
    const live = drafts.length < plan.drafts.length ? new Set(drafts) : undefined;
    const isLive = ({ child }: { child: Draft }): boolean => !live || live.has(child);
    for (const { key, links, plan: parents } of plan.parents) {
      await this.#storeParents(model, key, links.filter(isLive), parents, cycle);
    }
    for (const copy of plan.copies) if (isLive(copy)) cycle.copies.push(copy);
    const batch: Batch = { model, drafts, origin };
    await this.#blaming(batch, [], async () => {
      const existing = new ExistingRows(this.adapter, this.transaction.quiet, model.table);
      await this.#reserveCounts(batch, existing);
      await fillKeys(batch, this.seeds, existing);
      fillValues(batch, this.seeds);
    });
    return batch;
  }

  #insert(batch: Batch): Promise<StoredRow[]> {
    return this.#blaming(batch, [], async () => {
      const { table, rows } = contentsOf(batch);
      return allOf(batch, await this.adapter.insert(this.transaction, table, rows));
    });
  }

  /** Resolves to the rows of the batch that closes the cycle. */
  #insertCycle(waiting: readonly Batch[], last: Batch): Promise<StoredRow[]> {
    const { adapter, transaction } = this;
    const { cycles } = adapter;
    const batches = [...waiting, last];
    if (typeof cycles === 'function') {
      return this.#blaming(last, waiting, async () => allOf(last, await cycles(transaction, batches.map(contentsOf))));
    }
    return withoutKeyChecks(adapter, transaction.quiet, cycles, async (wereOn) => {
      const stored: StoredRow[][] = [];
      for (const batch of batches) stored.push(await this.#insert(batch));
      // The database let every key through, also one that the user gave.
      for (const [index, batch] of wereOn ? batches.entries() : []) {
        const key = await findBrokenKey(
          adapter,
          transaction.quiet,
          batch.model.table,
          batch.drafts,
          stored[index] ?? [],
        );
        if (!key) continue;
        const reason = `its foreign key names no row of "${key.parent.name}"`;
        throw new RefusedRow(batch, { reason, duplicate: false, columns: key.columns }, new Error(reason));
      }
      return stored.at(-1) ?? [];
    });
  }

  /** Blames an error of the database's on `batch`, unless it names the table of one of the others. */
  async #blaming<T>(batch: Batch, others: readonly Batch[], work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof SandboxError) throw error;
      const refusal = this.adapter.readRefusal(error);
      const named = others.find(({ model }) => model.table.name === refusal.table);
      throw new RefusedRow(named ?? batch, refusal, error);
    }
  }

  async #storeParents(
    model: Model,
    key: ForeignKey,
    links: readonly ParentLink[],
    plan: InsertPlan,
    cycle: Cycle,
  ): Promise<void> {
    const firstLinks = new Map<Draft, ParentLink>();
    for (const link of links) {
      if (!firstLinks.has(link.parent) && !this.#madeParents.has(link.parent)) firstLinks.set(link.parent, link);
    }
    for (const { child, parent, need } of firstLinks.values()) {
      parent.values = new Map(parent.given);
      for (const name of need.bound) {
        const column = parentColumn(key, name);
        parent.values.set(
          column,
          need.parentKey?.get(column) ?? child.values.get(name) ?? fieldOf(model, name).initial,
        );
      }
    }
    const found = await this.#findParents(plan.model, key, [...firstLinks.values()]);
    const missing = [...firstLinks.keys()].filter((parent) => !found.has(parent));
    const rows = missing.length > 0 ? await this.#store(plan, missing, cycle) : [];
    missing.forEach((parent, index) => this.#madeParents.set(parent, rows[index] as StoredRow));

    for (const { child, parent, need } of links) {
      const row = found.get(parent) ?? this.#madeParents.get(parent);
      // A new parent may not get the key that a default names: MySQL takes an id of 0 to mean the next one.
      for (const name of need.isByDefault ? need.bound : need.supplied) {
        const column = parentColumn(key, name);
        const value = row?.[column];
        // A driver's Date or rounded number may not be what is stored, so what went in is passed on instead.
        const isLossy = value instanceof Date || (typeof value === 'number' && !Number.isSafeInteger(value));
        if (value !== undefined) {
          child.values.set(name, (isLossy ? parent.values.get(column) : undefined) ?? value);
        } else {
          child.postponed = [...(child.postponed ?? []), name];
          cycle.copies.push({ child, column: name, parent, parentColumn: column });
        }
      }
    }
  }

  async #findParents(model: Model, key: ForeignKey, all: readonly ParentLink[]): Promise<Map<Draft, StoredRow>> {
    const found = new Map<Draft, StoredRow>();
    const links = all.filter((link) => link.mayExist);
    for (const shape of new Set(links.map(({ need }) => fingerprintOf(need.bound)))) {
      const alike = links.filter(({ need }) => fingerprintOf(need.bound) === shape);
      const columns = (alike[0] as ParentLink).need.bound.map((name) => parentColumn(key, name));
      const values = alike.map((link) => link.parent.values);
      const rows = await readByKey(this.adapter, this.transaction.quiet, model.table, columns, values);
      rows.forEach((row, index) => row && found.set((alike[index] as ParentLink).parent, row));
    }
    return found;
  }

  async #reserveCounts({ model, drafts }: Batch, existing: ExistingRows): Promise<void> {
    const { table } = model;
    for (const field of model.fields.values()) {
      if (field.filledBy !== 'counter') continue;
      const open = drafts.filter((draft) => draft.reservesCounts && isOpen(draft, field));
      if (open.length === 0) continue;
      const last = this.#lastCounts.get(table.id);
      const counts = await this.adapter.nextCounts(this.transaction.quiet, table, field, open.length, last);
      // A sequence may run behind rows that were inserted with their ids. Then the key is made like any other.
      const tuples = counts.map((count) => [count]);
      if (await existing.mayHoldAny([field.name], tuples)) continue;
      open.forEach((draft, index) => draft.values.set(field.name, counts[index]));
      this.#lastCounts.set(table.id, counts.at(-1));
    }
  }
}

function contentsOf({ model, drafts }: Batch): TableRows {
  return { table: model.table, rows: drafts.map((draft) => draft.values) };
}

function allOf({ drafts }: Batch, rows: StoredRow[]): StoredRow[] {
  if (rows.length !== drafts.length) throw new Error(`${drafts.length} went in, and ${rows.length} could be read back`);
  return rows;
}
