import type { TableCache } from './table-cache';
import type { Draft } from './draft';
import { unknownTable } from './failures';
import { give, type ValueSource, valuesFrom } from './given-values';
import type { Model } from './model';
import type { Names } from './names';
import { isNearlySame } from '../support/likeness';

/** The project's own defaults. */
export class Definitions {
  readonly #newestFirst: { table: string; defaults: ValueSource }[] = [];

  constructor(
    private readonly tables: TableCache,
    private readonly names: Names,
  ) {}

  add(table: string, defaults: ValueSource): void {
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
      const indexes = rows.map((row) => row.index);
      const values = await valuesFrom('define', defaults, indexes);
      await give(model, this.names, values, rows);
    }
  }

  async #isFor(table: string, model: Model): Promise<boolean> {
    const candidates = this.names.tablesCalled(table);
    // A table that does not exist may yet be made, unless its name is nearly that of a table in use.
    const close = candidates.find(({ name }) => isNearlySame(name, model.table.name));
    if (!close) return false;
    const defined = await this.tables.find(...candidates);
    if (!defined) throw unknownTable(table, close, await this.tables.list());
    return defined.table.id === model.table.id;
  }
}
