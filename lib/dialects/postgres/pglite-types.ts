// What we use of PGlite, which is not installed with us.
import type { Row } from '../common/driver';

export interface PgliteResult {
  rows: Row[];
  fields: unknown[];
  affectedRows?: number;
  command?: string;
}

export interface Pglite {
  readonly closed: boolean;
  /** By the id of the type. A type that is not listed is read and written as text. */
  readonly parsers: object;
  readonly serializers: object;
  query(text: string, values?: readonly unknown[], options?: object): Promise<PgliteResult>;
  exec(text: string, options?: object): Promise<PgliteResult[]>;
  /** A template tag that calls `this.query`. */
  sql(this: Pick<Pglite, 'query'>, ...template: unknown[]): Promise<PgliteResult>;
}
