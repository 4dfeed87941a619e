import type { TableAdapter, InsertTransaction } from './engines/common/adapter';
import { fingerprintOf, readByKey } from './engines/common/lookup';
import type { ForeignKey, StoredRow } from './engines/common/schema';
import { SandboxError } from '../support/errors';
import type { Seeds } from './seeds';
import { type Batch, type Draft, isOpen } from './draft';
import { ExistingRows } from './existing-rows';
import { fillKeys } from './fill-keys';
import { fillValues } from './fill-values';
import { fieldOf, type Model } from './model';
import { type ParentLink, parentColumn, type InsertPlan } from './plan';
import { RefusedRow } from './refused-row';

/** Carries out a plan, parents first, within one transaction. */
export class RowWriter {
  constructor(
    private readonly adapter: TableAdapter,
    private readonly transaction: InsertTransaction,
    private readonly seeds: Seeds,
  ) {}

  store(plan: InsertPlan): Promise<StoredRow[]> {
    for (const draft of plan.drafts) draft.values = new Map(draft.given);
    return this.#store(plan, plan.drafts);
  }

  /** `drafts` are those of the plan's rows that turned out to be needed. */
  async #store(plan: InsertPlan, drafts: readonly Draft[]): Promise<StoredRow[]> {
    const { model, origin } = plan;
    const live = drafts.length < plan.drafts.length ? new Set(drafts) : undefined;
    for (const { key, links, plan: parents } of plan.parents) {
      await this.#storeParents(model, key, live ? links.filter(({ child }) => live.has(child)) : links, parents);
    }
    const batch: Batch = { model, drafts, origin };
    try {
      for (const key of plan.loops) await this.#reserveCounts(batch, key);
      await fillKeys(batch, this.seeds, new ExistingRows(this.adapter, this.transaction.quiet, model.table));
      fillValues(batch, this.seeds);
      for (const key of plan.loops) drafts.forEach((draft) => pointAtItself(draft, key));
      const rows = await this.adapter.insert(
        this.transaction,
        model.table,
        drafts.map((draft) => draft.values),
      );
      if (rows.length !== drafts.length)
        throw new Error(`${drafts.length} went in, and ${rows.length} could be read back`);
      return rows;
    } catch (error) {
      throw error instanceof SandboxError ? error : new RefusedRow(batch, this.adapter.readRefusal(error), error);
    }
  }

  async #storeParents(model: Model, key: ForeignKey, links: readonly ParentLink[], plan: InsertPlan): Promise<void> {
    const firstLinks = new Map<Draft, ParentLink>();
    for (const link of links) if (!firstLinks.has(link.parent)) firstLinks.set(link.parent, link);
    for (const { child, parent, bound } of firstLinks.values()) {
      parent.values = new Map(parent.given);
      for (const name of bound) {
        parent.values.set(parentColumn(key, name), child.values.get(name) ?? fieldOf(model, name).initial);
      }
    }
    const stored = await this.#findParents(
      plan,
      key,
      [...firstLinks.values()].filter((link) => link.mayExist),
    );
    const missing = [...firstLinks.keys()].filter((parent) => !stored.has(parent));
    const rows = missing.length > 0 ? await this.#store(plan, missing) : [];
    missing.forEach((parent, index) => stored.set(parent, rows[index] as StoredRow));

    for (const { child, parent, supplied } of links) {
      for (const name of supplied) {
        const column = parentColumn(key, name);
        const value = stored.get(parent)?.[column];
        // A driver's Date or rounded number may not be what is stored, so what went in is passed on instead.
        const isLossy = value instanceof Date || (typeof value === 'number' && !Number.isSafeInteger(value));
        child.values.set(name, (isLossy ? parent.values.get(column) : undefined) ?? value);
      }
    }
  }

  async #findParents(
    { model }: InsertPlan,
    key: ForeignKey,
    links: readonly ParentLink[],
  ): Promise<Map<Draft, StoredRow>> {
    const found = new Map<Draft, StoredRow>();
    for (const shape of new Set(links.map((link) => fingerprintOf(link.bound)))) {
      const alike = links.filter((link) => fingerprintOf(link.bound) === shape);
      const columns = (alike[0] as ParentLink).bound.map((name) => parentColumn(key, name));
      const values = alike.map((link) => link.parent.values);
      const rows = await readByKey(this.adapter, this.transaction.quiet, model.table, columns, values);
      rows.forEach((row, index) => row && found.set((alike[index] as ParentLink).parent, row));
    }
    return found;
  }

  async #reserveCounts({ model, drafts }: Batch, key: ForeignKey): Promise<void> {
    for (const field of key.parentColumns.map((name) => fieldOf(model, name))) {
      const open = field.filledBy === 'counter' ? drafts.filter((draft) => isOpen(draft, field)) : [];
      if (open.length === 0) continue;
      const counts = await this.adapter.nextCounts(this.transaction.quiet, model.table, field, open.length);
      open.forEach((draft, index) => draft.values.set(field.name, counts[index]));
    }
  }
}

function pointAtItself({ values, postponed }: Draft, key: ForeignKey): void {
  for (const name of key.columns) if (postponed?.includes(name)) values.set(name, values.get(parentColumn(key, name)));
}
