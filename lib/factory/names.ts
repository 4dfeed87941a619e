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

  /** The table that the application means by `table` or `schema.table`, and then the one that is spelled so. */
  tablesCalled(name: string): TableName[] {
    const dot = name.lastIndexOf('.');
    const [schema, table] = [dot < 0 ? undefined : name.slice(0, dot), name.slice(dot + 1)];
    const mapped = { schema: schema && this.toDatabase(schema), name: this.toDatabase(table) };
    return mapped.schema === schema && mapped.name === table ? [mapped] : [mapped, { schema, name: table }];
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
