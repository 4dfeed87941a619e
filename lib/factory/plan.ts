// All that runs the user's functions happens here, before a transaction holds a connection that they might want.
import type { ForeignKey } from './engines/common/schema';
import type { KeyCopy } from './cycles';
import type { DefaultParents } from './default-parents';
import type { Definitions } from './definitions';
import { agree, type Batch, type Draft, type ParentRefs, requireColumns } from './draft';
import { requiredCycle, unknownTable } from './failures';
import { fittedParent } from './fitted-parent';
import { fieldOf, type Model } from './model';
import {
  foreignKeysOf,
  identityOf,
  keyConflictsIn,
  type Needs,
  parentColumn,
  type ParentNeed,
  parentNeed,
} from './parent-need';
import type { Seeds } from './seeds';
import type { TableCache } from './table-cache';

export interface ParentLink {
  readonly key: ForeignKey;
  readonly need: ParentNeed;
  readonly child: Draft;
  readonly parent: Draft;
  /** The bound columns single out the parent, so it is made only if there is none. */
  readonly mayExist: boolean;
}

/** A batch, and the parents to store before it. */
export interface InsertPlan extends Batch {
  readonly parents: readonly { readonly key: ForeignKey; readonly links: ParentLink[]; readonly plan: InsertPlan }[];
  /** Required keys that a row satisfies by pointing at itself, or back at a row that it was made for. */
  readonly copies: readonly KeyCopy[];
  /** How far from the user's table the nearest row is that these rows or their parents point back at. */
  readonly cycleDepth: number;
}

interface PlannedParent {
  readonly parent: Draft;
  /** Stands for the parent in its children's `sources`. */
  readonly source: number;
  readonly mayExist: boolean;
  readonly isShared: boolean;
}

/** Works out every row that one call needs. */
export class InsertPlanner {
  /** Parents that must differ in columns that come from their own parents. */
  readonly #unshareable = new Set<Draft>();
  /** For each parent, the link from the first row that needed it. */
  readonly #madeFor = new Map<Draft, ParentLink>();
  /** The keys that point back at each table, whose values must fit them. */
  readonly #backReferences: { key: ForeignKey; from: Model; to: string }[] = [];
  #sourceCount = 0;

  constructor(
    private readonly tables: TableCache,
    private readonly definitions: Definitions,
    private readonly seeds: Seeds,
    private readonly defaultParents: DefaultParents,
  ) {}

  async plan(batch: Batch): Promise<InsertPlan> {
    const { model, drafts, origin } = batch;
    const parents: InsertPlan['parents'][number][] = [];
    const closing: { key: ForeignKey; depth: number }[] = [];
    const tables = [...origin.path.map((step) => step.model), model];
    for (const key of foreignKeysOf(model)) {
      const possible = this.#needsOf(batch, key);
      if (!possible.some(Boolean)) continue;
      const parent = await this.tables.find(key.parent);
      if (!parent) throw unknownTable(key.parent.name, key.parent, await this.tables.list());
      const needs = await this.defaultParents.resolve(batch, key, parent, possible);
      if (!needs.some(Boolean)) continue;
      const depth = tables.findIndex(({ table }) => table.id === parent.table.id);
      if (depth < 0) {
        parents.push(await this.#planParents(batch, key, parent, needs));
        continue;
      }
      const barred =
        depth < origin.path.length && tables.slice(depth).find(({ table }) => table.hasRules || table.redirectsRows);
      if (barred) throw requiredCycle(batch, key.columns, parent, barred);
      // A default that names no row gives way here, since its parent would need the same parent.
      drafts.forEach((draft, position) => needs[position]?.isByDefault && requireColumns(draft, key.columns));
      closing.push({ key, depth });
      this.#backReferences.push({ key, from: model, to: parent.table.id });
    }
    const copies = closing.flatMap(({ key, depth }) =>
      drafts.flatMap((draft) => this.#pointBack(model, key, draft, origin.path.length - depth)),
    );
    // A row that points at itself needs no other, so it is no cycle.
    const ownDepths = closing.map(({ depth }) => depth).filter((depth) => depth < origin.path.length);
    const cycleDepth = Math.min(...ownDepths, ...parents.map(({ plan }) => plan.cycleDepth));
    const fitted = this.#backReferences
      .filter(({ to }) => to === model.table.id)
      .reduce((narrowed, { key, from }) => fittedParent(narrowed, key, from), model);
    return { ...batch, model: fitted, parents, copies, cycleDepth };
  }

  async #planParents(
    batch: Batch,
    key: ForeignKey,
    parent: Model,
    needs: Needs,
  ): Promise<InsertPlan['parents'][number]> {
    const { model, origin } = batch;
    const links = this.#link(batch, key, parent, needs);
    for (const link of links) if (!this.#madeFor.has(link.parent)) this.#madeFor.set(link.parent, link);
    const drafts = [...new Set(links.map((link) => link.parent))];
    await this.#define(parent, drafts);
    const supplied = needs.find((need) => need && need.supplied.length > 0)?.supplied;
    const path = [...origin.path, { model, columns: supplied ?? key.columns }];
    const plan = await this.plan({ model: fittedParent(parent, key, model), drafts, origin: { ...origin, path } });
    if (plan.cycleDepth < path.length) for (const draft of drafts) reserveKey(draft, key.parentColumns);
    return { key, links, plan };
  }

  #needsOf({ model, drafts }: Batch, key: ForeignKey): Needs {
    let need: ParentNeed | undefined;
    return drafts.map((draft, position) => {
      const previous = drafts[position - 1];
      const isAsBefore = previous && previous.sources === draft.sources && agree(previous, draft, 'given', key.columns);
      if (!isAsBefore) need = parentNeed(model, key, draft);
      return need;
    });
  }

  #link(batch: Batch, key: ForeignKey, parentModel: Model, needs: Needs): ParentLink[] {
    const conflictsOf = keyConflictsIn(batch, key);
    const shared = new Map<string, PlannedParent>();
    const links: ParentLink[] = [];
    let last: { need: ParentNeed; found: PlannedParent; sources: ParentRefs } | undefined;
    batch.drafts.forEach((child, position) => {
      const need = needs[position];
      if (!need) return;
      const conflicts = conflictsOf(child, need);
      const isUnshareable = this.#unshareable.has(child);
      // One need object means the same bound values, so a run of such rows shares all that follows from them.
      const isAsBefore = last?.need === need && !isUnshareable && conflicts.length === 0;
      if (!last || !isAsBefore || !last.found.isShared) {
        const identity = identityOf(key.columns, child);
        let found = shared.get(identity);
        if (!found || (!found.mayExist && (isUnshareable || conflicts.length > 0))) {
          found = { ...this.#parentFor(parentModel, key, need, child), isShared: !found };
          if (found.isShared) shared.set(identity, found);
          const differsInPart = conflicts.some((unique) =>
            need.supplied.some((name) => !unique.columns.includes(name)),
          );
          if (isUnshareable || differsInPart) this.#unshareable.add(found.parent);
        }
        const { source } = found;
        last = {
          need,
          found,
          sources: new Map([...(child.sources ?? []), ...need.supplied.map((name) => [name, source] as const)]),
        };
      }
      child.sources = last.sources;
      links.push({ key, need, child, parent: last.found.parent, mayExist: last.found.mayExist });
    });
    return links;
  }

  #parentFor(model: Model, key: ForeignKey, need: ParentNeed, child: Draft): Omit<PlannedParent, 'isShared'> {
    const sources = new Map(
      need.bound.map((name) => [parentColumn(key, name), child.sources?.get(name) ?? this.#sourceCount++]),
    );
    // A unique column that is pointed at may be nullable.
    const needed = key.parentColumns.filter(
      (name) => model.fields.get(name)?.nullable && fieldOf(model, name).initial === null,
    );
    const given = new Map<string, unknown>();
    return {
      parent: {
        serial: this.seeds.takeSerials(model.table, 1),
        given,
        values: given,
        sources: sources.size > 0 ? sources : undefined,
        needed: needed.length > 0 ? needed : undefined,
      },
      source: this.#sourceCount++,
      mayExist:
        need.supplied.length === 0 ||
        model.keys.some((unique) => !unique.where && unique.columns.every((name) => sources.has(name))),
    };
  }

  async #define(model: Model, parents: readonly Draft[]): Promise<void> {
    const isBound = (position: number, column: string): boolean => parents[position]?.sources?.has(column) === true;
    await this.definitions.apply(model, parents, isBound);
    for (const { given, needed = [] } of parents) {
      for (const column of needed) if (given.get(column) === null) given.delete(column);
    }
  }

  /** Points a row at the one `distance` links before it, and at itself if that is 0. */
  #pointBack(model: Model, key: ForeignKey, child: Draft, distance: number): KeyCopy[] {
    const links: ParentLink[] = [];
    let parent = child;
    while (links.length < distance) {
      const link = this.#madeFor.get(parent) as ParentLink;
      links.push(link);
      parent = link.child;
    }
    // Where the other row gets its key from this very column, the column is the one to make a value.
    const columns = (parentNeed(model, key, child)?.supplied ?? []).filter(
      (column) => links.reduce(columnSuppliedBy, column) !== parentColumn(key, column),
    );
    const copies = columns.map((column) => ({ child, column, parent, parentColumn: parentColumn(key, column) }));
    child.postponed = [...(child.postponed ?? []), ...columns];
    reserveKey(
      parent,
      copies.map((copy) => copy.parentColumn),
    );
    return copies;
  }
}

/** The child's column that takes its value from this column of the parent. */
function columnSuppliedBy(column: string | undefined, { key, need }: ParentLink): string | undefined {
  return need.supplied.find((name) => parentColumn(key, name) === column);
}

/** Has a row's key settled ahead of its insert, for a row that points at it. */
function reserveKey(draft: Draft, columns: readonly string[]): void {
  requireColumns(draft, columns);
  draft.reservesCounts = true;
}
