import type { Catalog } from './catalog';
import type { Draft } from './draft';
import { unknownTable } from './failures';
import { give, type Source, valuesFrom } from './given-values';
import type { Model } from './model';
import type { Names } from './names';
import { distanceBetween } from './nearest-name';

// A table that does not exist may yet be made, unless its name is this close to that of a table in use.
const TYPO_DISTANCE = 1;

/** The project's own defaults. */
export class Definitions {
  readonly #catalog: Catalog;
  readonly #names: Names;
  readonly #newestFirst: { table: string; defaults: Source }[] = [];

  constructor(catalog: Catalog, names: Names) {
    this.#catalog = catalog;
    this.#names = names;
  }

  add(table: string, defaults: Source): void {
    this.#newestFirst.unshift({ table, defaults });
  }

  /** Fills in the columns that have no override, and that `isBound` does not claim for a child's values. */
  async apply(
    model: Model,
    drafts: readonly Draft[],
    isBound?: (position: number, column: string) => boolean,
  ): Promise<void> {
    for (const { table, defaults } of [...this.#newestFirst]) {
      if (!(await this.#isFor(table, model))) continue;
      const rows = drafts.map(({ serial, given }, position) => ({
        index: serial,
        given,
        skips: isBound && ((column: string) => isBound(position, column)),
      }));
      const values = await valuesFrom(
        'define',
        defaults,
        rows.map((row) => row.index),
      );
      await give(model, this.#names, values, rows);
    }
  }

  async #isFor(table: string, model: Model): Promise<boolean> {
    const candidates = this.#names.tablesCalled(table);
    const close = candidates.find(({ name }) => distanceBetween(name, model.table.name) <= TYPO_DISTANCE);
    if (!close) return false;
    const defined = await this.#catalog.find(...candidates);
    if (!defined) throw unknownTable(table, close, await this.#catalog.list());
    return defined.table.id === model.table.id;
  }
}
