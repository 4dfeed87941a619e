// All that runs the user's functions happens here, before a transaction holds a connection that they might want.
import type { ForeignKey } from './engines/common/schema';
import type { TableCache } from './table-cache';
import type { Definitions } from './definitions';
import type { Seeds } from './seeds';
import { type Batch, agree, type Draft, isNeeded, type ParentRefs } from './draft';
import { requiredCycle, unknownTable } from './failures';
import { fittedParent } from './fitted-parent';
import { fieldOf, type Model } from './model';
import { foreignKeysOf, identityOf, type ParentNeed, parentNeed, keyConflictsIn } from './parent-need';

export interface ParentLink extends ParentNeed {
  readonly child: Draft;
  readonly parent: Draft;
  /** The bound columns single out the parent, so it is made only if there is none. */
  readonly mayExist: boolean;
}

/** A batch, and the parents to store before it. */
export interface InsertPlan extends Batch {
  readonly parents: readonly {
    readonly key: ForeignKey;
    readonly links: readonly ParentLink[];
    readonly plan: InsertPlan;
  }[];
  /** Required keys to the same table, which a row satisfies by pointing at itself. */
  readonly loops: readonly ForeignKey[];
}

interface PlannedParent {
  readonly parent: Draft;
  /** Stands for the parent in its children's `sources`. */
  readonly source: number;
  readonly mayExist: boolean;
  readonly isShared: boolean;
}

export function parentColumn(key: ForeignKey, column: string): string {
  return key.parentColumns[key.columns.indexOf(column)] as string;
}

/** Works out every row that one call needs. */
export class InsertPlanner {
  /** Parents that must differ in columns that come from their own parents. */
  readonly #unshareable = new Set<Draft>();
  #sourceCount = 0;

  constructor(
    private readonly tables: TableCache,
    private readonly definitions: Definitions,
    private readonly seeds: Seeds,
  ) {}

  async plan(batch: Batch): Promise<InsertPlan> {
    const { model, drafts, origin } = batch;
    const parents: InsertPlan['parents'][number][] = [];
    const loops: ForeignKey[] = [];
    for (const key of foreignKeysOf(model)) {
      let needs = this.#needsOf(batch, key);
      if (!needs.some(Boolean)) continue;
      const parent = await this.tables.find(key.parent);
      if (!parent) throw unknownTable(key.parent.name, key.parent, await this.tables.list());
      if (parent.table.id === model.table.id) {
        loops.push(key);
        continue;
      }
      const supplied = needs.find((need) => need && need.supplied.length > 0)?.supplied;
      if (origin.path.some((step) => step.model.table.id === parent.table.id)) {
        if (supplied) throw requiredCycle(batch, supplied, parent);
        needs = [];
      }
      const links = this.#link(batch, key, parent, needs);
      if (links.length === 0) continue;
      const made = [...new Set(links.map((link) => link.parent))];
      await this.#define(parent, made);
      const path = [...origin.path, { model, columns: supplied ?? key.columns }];
      parents.push({
        key,
        links,
        plan: await this.plan({ model: fittedParent(parent, key, model), drafts: made, origin: { ...origin, path } }),
      });
    }
    for (const key of loops) for (const draft of drafts) this.#loop(model, key, draft);
    return { ...batch, parents, loops };
  }

  #needsOf({ model, drafts }: Batch, key: ForeignKey): (ParentNeed | undefined)[] {
    let need: ParentNeed | undefined;
    return drafts.map((draft, position) => {
      const previous = drafts[position - 1];
      const isAsBefore = previous && previous.sources === draft.sources && agree(previous, draft, 'given', key.columns);
      return isAsBefore ? need : (need = parentNeed(model, key, draft));
    });
  }

  #link(batch: Batch, key: ForeignKey, parentModel: Model, needs: readonly (ParentNeed | undefined)[]): ParentLink[] {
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
      links.push({
        bound: need.bound,
        supplied: need.supplied,
        child,
        parent: last.found.parent,
        mayExist: last.found.mayExist,
      });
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

  #loop(model: Model, key: ForeignKey, draft: Draft): void {
    const supplied = parentNeed(model, key, draft)?.supplied ?? [];
    const copies = supplied.filter((column) => parentColumn(key, column) !== column);
    const targets = copies
      .map((column) => parentColumn(key, column))
      .filter((name) => !isNeeded(draft, fieldOf(model, name)));
    draft.postponed = [...(draft.postponed ?? []), ...copies];
    draft.needed = [...(draft.needed ?? []), ...targets];
  }
}
