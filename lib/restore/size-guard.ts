import type { RestoreAdapter, Table } from './engines/common/adapter';
import { SandboxError } from '../support/errors';
import type { BaselineOptions } from './options';

export interface Size {
  rows: number;
  bytes: number;
}

/** Adds up a database's tables, and refuses it as soon as it passes a limit. */
export class SizeGuard {
  readonly #maxRows: number;
  readonly #maxBytes: number;
  readonly #total: Size = { rows: 0, bytes: 0 };

  constructor({ maxRows = 500_000, maxBytes = 100_000_000 }: BaselineOptions) {
    this.#maxRows = maxRows;
    this.#maxBytes = maxBytes;
  }

  /** Reads no further than the limit, however big the table is. */
  async measure(adapter: RestoreAdapter, table: Table): Promise<Size> {
    const sizes = `select ${table.rowSize} as size from ${table.source} limit ${this.#maxRows - this.#total.rows + 1}`;
    const [[rows, bytes] = []] = await adapter.select(`select count(*), sum(size) from (${sizes}) sizes`, [table]);
    return this.add(table, { rows: Number(rows), bytes: Number(bytes) });
  }

  add(table: Table, size: Size): Size {
    this.#total.rows += size.rows;
    this.#total.bytes += size.bytes;
    if (this.#total.rows > this.#maxRows) throw tooLarge(table, `${this.#maxRows} rows`, 'maxRows');
    if (this.#total.bytes > this.#maxBytes) throw tooLarge(table, `${this.#maxBytes} bytes`, 'maxBytes');
    return size;
  }
}

function tooLarge(table: Table, limit: string, option: string): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_DATABASE_TOO_LARGE',
    `withRestore keeps a copy of every row, and this database holds more than ${limit} (passed at the table ` +
      `${table.name}). Nothing was changed. Check that it is the test database; then seed less, or raise ` +
      `the option ${option}.`,
  );
}
