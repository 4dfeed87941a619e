import type { Knex } from 'knex';
import type { Batch } from './draft';
import { readByKey, type Reader } from './engines/common/lookup';
import type { ForeignKey } from './engines/common/schema';
import { type Field, fieldOf, type Model } from './model';
import { type Needs, type ParentNeed, parentColumn } from './parent-need';

/** Finds out whether the defaults of a foreign key name a row that exists. */
export class DefaultParents {
  constructor(
    private readonly reader: Reader,
    private readonly quiet: Knex,
  ) {}

  /** The rows' needs, without those that a stored parent already meets. The others gain the values of the defaults. */
  async resolve({ model, drafts }: Batch, key: ForeignKey, parent: Model, needs: Needs): Promise<Needs> {
    const resolved = new Map<ParentNeed, ParentNeed | undefined>();
    for (const [position, need] of needs.entries()) {
      if (!need?.isByDefault || resolved.has(need)) continue;
      const values = new Map<string, unknown>();
      for (const name of key.columns) {
        const value = drafts[position]?.given.get(name) ?? (await this.#defaultOf(fieldOf(model, name)));
        values.set(parentColumn(key, name), value);
      }
      const pointsAtNothing = [...values.values()].includes(null);
      const [row] = pointsAtNothing
        ? []
        : await readByKey(this.reader, this.quiet, parent.table, key.parentColumns, [values]);
      resolved.set(need, pointsAtNothing || row ? undefined : { ...need, parentKey: values });
    }
    return resolved.size === 0 ? needs : needs.map((need) => (need?.isByDefault ? resolved.get(need) : need));
  }

  async #defaultOf({ initial, expression }: Field): Promise<unknown> {
    if (initial !== undefined || !expression) return initial;
    const [row] = await this.reader.select(this.quiet, 'select (?) as initial', [this.quiet.raw(expression.sql)]);
    return row?.initial;
  }
}
