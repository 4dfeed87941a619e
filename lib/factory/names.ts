import type { Knex } from 'knex';
import type { StoredRow, TableName } from './engines/common/schema';

/** Between the application's names and the database's, by its own `wrapIdentifier` and `postProcessResponse`. */
export class Names {
  constructor(private readonly config: Knex.Config) {}

  toDatabase(name: string): string {
    const mapped = this.config.wrapIdentifier?.(name, (unquoted) => unquoted, undefined) ?? name;
    // A mapping may do its own quoting.
    return /^(["`])(.*)\1$/s.exec(mapped)?.[2] ?? mapped;
  }

  /**
   * The tables that a name may mean: split into `schema.table` at each dot from the last, and then whole.
   * Each comes as the application's mapping gives it, and then as it is spelled.
   */
  tablesCalled(name: string): TableName[] {
    const dots = [...name.matchAll(/(?<=.)\.(?=.)/gs)].map(({ index }) => index).reverse();
    const splits = dots.map((dot) => ({ schema: name.slice(0, dot), name: name.slice(dot + 1) }));
    return [...splits, { name }].flatMap((spelled: TableName) => {
      const mapped = { schema: spelled.schema && this.toDatabase(spelled.schema), name: this.toDatabase(spelled.name) };
      return mapped.schema === spelled.schema && mapped.name === spelled.name ? [mapped] : [mapped, spelled];
    });
  }

  /** The name under which the application reads a column, if it can also write it under that name. */
  toApplication(column: string): string {
    try {
      const keys = Object.keys(this.present([{ [column]: null }])[0] ?? {});
      return keys.find((key) => this.toDatabase(key) === column) ?? column;
    } catch {
      // The mapping expects a whole row, with real values.
      return column;
    }
  }

  /** Rows as a select of the application's would give them. */
  present(rows: StoredRow[]): StoredRow[] {
    const { postProcessResponse } = this.config;
    return postProcessResponse ? (postProcessResponse(rows, undefined) as StoredRow[]) : rows;
  }
}
