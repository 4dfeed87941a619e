// All that runs the user's functions happens here, before a transaction holds a connection that they might want.
import type { ForeignKey } from './engines/common/schema';
import type { Batch } from './batch';
import type { Catalog } from './catalog';
import type { Definitions } from './definitions';
import type { Dice } from './dice';
import { agree, type Draft, isNeeded, type Sources } from './draft';
import { requiredCycle, unknownTable } from './failures';
import { fittedParent } from './fitted-parent';
import { fieldOf, type Model } from './model';
import { foreignKeysOf, identityOf, type ParentNeed, parentNeed, rivalryIn } from './parent-need';

export interface Link extends ParentNeed {
  readonly child: Draft;
  readonly parent: Draft;
  /** The bound columns single out the parent, so it is made only if there is none. */
  readonly mayExist: boolean;
}

/** A batch, and the parents to store before it. */
export interface Plan extends Batch {
  readonly parents: readonly { readonly key: ForeignKey; readonly links: readonly Link[]; readonly plan: Plan }[];
  /** Required keys to the same table, which a row satisfies by pointing at itself. */
  readonly loops: readonly ForeignKey[];
}

interface Shared {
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
export class Planner {
  readonly #catalog: Catalog;
  readonly #definitions: Definitions;
  readonly #dice: Dice;
  /** Parents that must differ in columns that come from their own parents. */
  readonly #solitary = new Set<Draft>();
  #sourceCount = 0;

  constructor(catalog: Catalog, definitions: Definitions, dice: Dice) {
    this.#catalog = catalog;
    this.#definitions = definitions;
    this.#dice = dice;
  }

  async plan(batch: Batch): Promise<Plan> {
    const { model, drafts, origin } = batch;
    const parents: Plan['parents'][number][] = [];
    const loops: ForeignKey[] = [];
    for (const key of foreignKeysOf(model)) {
      let needs = this.#needsOf(batch, key);
      if (!needs.some(Boolean)) continue;
      const parent = await this.#catalog.find(key.parent);
      if (!parent) throw unknownTable(key.parent.name, key.parent, await this.#catalog.list());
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

  #link(batch: Batch, key: ForeignKey, parentModel: Model, needs: readonly (ParentNeed | undefined)[]): Link[] {
    const rivalsOf = rivalryIn(batch, key);
    const shared = new Map<string, Shared>();
    const links: Link[] = [];
    let last: { need: ParentNeed; found: Shared; sources: Sources } | undefined;
    batch.drafts.forEach((child, position) => {
      const need = needs[position];
      if (!need) return;
      const rivals = rivalsOf(child, need);
      const isSolitary = this.#solitary.has(child);
      // One need object means the same bound values, so a run of such rows shares all that follows from them.
      const isAsBefore = last?.need === need && !isSolitary && rivals.length === 0;
      if (!last || !isAsBefore || !last.found.isShared) {
        const identity = identityOf(key.columns, child);
        let found = shared.get(identity);
        if (!found || (!found.mayExist && (isSolitary || rivals.length > 0))) {
          found = { ...this.#parentFor(parentModel, key, need, child), isShared: !found };
          if (found.isShared) shared.set(identity, found);
          const differsInPart = rivals.some((rival) => need.supplied.some((name) => !rival.columns.includes(name)));
          if (isSolitary || differsInPart) this.#solitary.add(found.parent);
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

  #parentFor(model: Model, key: ForeignKey, need: ParentNeed, child: Draft): Omit<Shared, 'isShared'> {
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
        serial: this.#dice.takeSerials(model.table, 1),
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
    await this.#definitions.apply(model, parents, isBound);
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
