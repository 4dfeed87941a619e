import type { Knex } from 'knex';
import type { TableAdapter } from './engines/common/adapter';
import { chunksOf, fingerprintOf, placeholders, spanOf } from './engines/common/lookup';
import type { ColumnType, Table } from './engines/common/schema';

/** Values for a key's columns. `undefined` matches anything. */
export type Tuple = readonly unknown[];

/** Asks the database which keys are taken, because only it knows which values its collations and types count as equal. */
export class ExistingRows {
  constructor(
    private readonly adapter: TableAdapter,
    private readonly quiet: Knex,
    private readonly table: Table,
  ) {}

  async count(): Promise<number> {
    const [row] = await this.adapter.select(this.quiet, `select count(*) as n from ${this.table.sql}`);
    return Number(row?.n);
  }

  /** A quick look that may say yes wrongly, but never no. */
  async mayHoldAny(columns: readonly string[], tuples: readonly Tuple[]): Promise<boolean> {
    if (tuples.length > 100 && !(await this.#holdsAnyInSpan(columns, tuples))) return false;
    for (const chunk of chunksOf(tuples, Math.ceil(10_000 / columns.length))) {
      const conditions = ['1 = 1'];
      const lists = columns.map((column, index) => {
        const values = chunk.map((tuple) => tuple[index]);
        if (values.includes(undefined) || values.includes(null) || this.#isInexact(column)) return [];
        const distinct = [...new Map(values.map((value) => [fingerprintOf(value), value])).values()];
        conditions.push(`${this.adapter.quote(column)} in (${placeholders(distinct.length)})`);
        return distinct;
      });
      if (await this.#exists(conditions, lists.flat())) return true;
    }
    return false;
  }

  async holdsEach(columns: readonly string[], tuples: readonly Tuple[]): Promise<boolean[]> {
    const answers: boolean[] = [];
    for (const chunk of chunksOf(tuples, 200)) {
      const tests = chunk.map((tuple, position) => {
        const conditions = columns.flatMap((column, index) =>
          tuple[index] === undefined
            ? []
            : `${this.adapter.quote(column)} ${tuple[index] === null ? 'is null' : '= ?'}`,
        );
        return `(${this.#firstRow(['1 = 1', ...conditions])}) as t${position}`;
      });
      const bindings = chunk.flat().filter((value) => value !== undefined && value !== null);
      const [row] = await this.adapter.select(this.quiet, `select ${tests.join(', ')}`, bindings);
      answers.push(...chunk.map((_, position) => row?.[`t${position}`] !== null));
    }
    return answers;
  }

  /** Made values come in runs, so one range stands for thousands. A collation that orders them otherwise costs a retry. */
  #holdsAnyInSpan(columns: readonly string[], tuples: readonly Tuple[]): Promise<boolean> {
    const conditions = ['1 = 1'];
    const bindings = columns.flatMap((name, index) => {
      const kind = this.#isInexact(name) ? undefined : this.#typeOf(name)?.kind;
      const isOrdered = kind === 'number' || kind === 'text' || kind === 'uuid';
      const span = isOrdered ? spanOf(tuples.map((tuple) => tuple[index])) : undefined;
      if (span) conditions.push(`${this.adapter.quote(name)} between ? and ?`);
      return span ?? [];
    });
    return this.#exists(conditions, bindings);
  }

  #typeOf(name: string): ColumnType | undefined {
    return this.table.columns.find((column) => column.name === name)?.type;
  }

  /** Such a column is rounded to its scale for `=`, but not for IN or BETWEEN. */
  #isInexact(name: string): boolean {
    const type = this.#typeOf(name);
    return type?.kind === 'number' && type.inexact === true;
  }

  #firstRow(conditions: readonly string[]): string {
    return `select 1 as found from ${this.table.sql} where ${conditions.join(' and ')} limit 1`;
  }

  async #exists(conditions: readonly string[], bindings: readonly unknown[]): Promise<boolean> {
    return (await this.adapter.select(this.quiet, this.#firstRow(conditions), bindings)).length > 0;
  }
}
