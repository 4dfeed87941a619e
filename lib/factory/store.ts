import type { TableDialect, TableSession } from './engines/common/dialect';
import { fingerprintOf, readByKey } from './engines/common/lookup';
import type { ForeignKey, StoredRow } from './engines/common/schema';
import { SandboxError } from '../support/errors';
import type { Batch } from './batch';
import type { Dice } from './dice';
import { type Draft, isOpen } from './draft';
import { ExistingRows } from './existing-rows';
import { fillKeys } from './fill-keys';
import { fillValues } from './fill-values';
import { fieldOf, type Model } from './model';
import { type Link, parentColumn, type Plan } from './plan';
import { RefusedRow } from './refused-row';

/** Carries out a plan, parents first, within one transaction. */
export class Store {
  readonly #dialect: TableDialect;
  readonly #session: TableSession;
  readonly #dice: Dice;

  constructor(dialect: TableDialect, session: TableSession, dice: Dice) {
    this.#dialect = dialect;
    this.#session = session;
    this.#dice = dice;
  }

  store(plan: Plan): Promise<StoredRow[]> {
    for (const draft of plan.drafts) draft.values = new Map(draft.given);
    return this.#store(plan, plan.drafts);
  }

  /** `drafts` are those of the plan's rows that turned out to be needed. */
  async #store(plan: Plan, drafts: readonly Draft[]): Promise<StoredRow[]> {
    const { model, origin } = plan;
    const live = drafts.length < plan.drafts.length ? new Set(drafts) : undefined;
    for (const { key, links, plan: parents } of plan.parents) {
      await this.#storeParents(model, key, live ? links.filter(({ child }) => live.has(child)) : links, parents);
    }
    const batch: Batch = { model, drafts, origin };
    try {
      for (const key of plan.loops) await this.#reserveCounts(batch, key);
      await fillKeys(batch, this.#dice, new ExistingRows(this.#dialect, this.#session.quiet, model.table));
      fillValues(batch, this.#dice);
      for (const key of plan.loops) drafts.forEach((draft) => pointAtItself(draft, key));
      const rows = await this.#dialect.insert(
        this.#session,
        model.table,
        drafts.map((draft) => draft.values),
      );
      if (rows.length !== drafts.length)
        throw new Error(`${drafts.length} went in, and ${rows.length} could be read back`);
      return rows;
    } catch (error) {
      throw error instanceof SandboxError ? error : new RefusedRow(batch, this.#dialect.readRefusal(error), error);
    }
  }

  async #storeParents(model: Model, key: ForeignKey, links: readonly Link[], plan: Plan): Promise<void> {
    const firstLinks = new Map<Draft, Link>();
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

  async #findParents({ model }: Plan, key: ForeignKey, links: readonly Link[]): Promise<Map<Draft, StoredRow>> {
    const found = new Map<Draft, StoredRow>();
    for (const shape of new Set(links.map((link) => fingerprintOf(link.bound)))) {
      const alike = links.filter((link) => fingerprintOf(link.bound) === shape);
      const columns = (alike[0] as Link).bound.map((name) => parentColumn(key, name));
      const values = alike.map((link) => link.parent.values);
      const rows = await readByKey(this.#dialect, this.#session.quiet, model.table, columns, values);
      rows.forEach((row, index) => row && found.set((alike[index] as Link).parent, row));
    }
    return found;
  }

  async #reserveCounts({ model, drafts }: Batch, key: ForeignKey): Promise<void> {
    for (const field of key.parentColumns.map((name) => fieldOf(model, name))) {
      const open = field.filledBy === 'counter' ? drafts.filter((draft) => isOpen(draft, field)) : [];
      if (open.length === 0) continue;
      const counts = await this.#dialect.nextCounts(this.#session.quiet, model.table, field, open.length);
      open.forEach((draft, index) => draft.values.set(field.name, counts[index]));
    }
  }
}

function pointAtItself({ values, postponed }: Draft, key: ForeignKey): void {
  for (const name of key.columns) if (postponed?.includes(name)) values.set(name, values.get(parentColumn(key, name)));
}
