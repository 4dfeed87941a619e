import type { Readings, Survey, Table } from '../common/adapter';
import { readEach } from '../common/sql';
import type { MysqlExecutor } from './executor';

// The times count whole seconds, so they vouch for a table only once the second of its last write is over.
const STATUS = `select table_name, auto_increment,
    if(engine = 'InnoDB' and create_options not like '%partitioned%'
      and greatest(create_time, ifnull(update_time, create_time)) < now(3) - interval 1.1 second,
      concat_ws(' ', create_time, update_time), null) as times
  from information_schema.tables where table_schema = database()`;
const EMPTY = '0';
const AS_KNOWN = '';

function checksumQuery({ name, source, rowText }: Table): [string, string] {
  const hash = `cast(conv(left(sha2(ifnull(${rowText}, '?'), 256), 15), 16, 10) as unsigned)`;
  return [name, `concat_ws(' ', count(*), sum(${hash})) as checksum from ${source}`];
}

/** TRUNCATE need not move either time. */
function probe({ name, source }: Table): [string, string] {
  return [name, `if(exists (select 1 from ${source}), '${AS_KNOWN}', '${EMPTY}') as checksum`];
}

/** Takes a checksum of each table, and skips one that InnoDB says has not been written since. */
export class MysqlChecksums {
  readonly #executor: MysqlExecutor;
  readonly #known = new Map<string, { checksum: string; times?: string }>();
  #truncates: string | undefined;

  constructor(executor: MysqlExecutor) {
    this.#executor = executor;
  }

  forget(): void {
    this.#known.clear();
  }

  /** `truncates` is how many TRUNCATE statements the server has run. */
  async survey(tables: readonly Table[], truncates: string | undefined): Promise<Survey> {
    const rows = await this.#executor.lists(STATUS);
    const timesOf = new Map(rows.map(([name, , times]) => [name, times]));
    const queries = tables.flatMap((table) => {
      const times = timesOf.get(table.name);
      const known = this.#known.get(table.name);
      if (!times || times !== known?.times) return [checksumQuery(table)];
      return truncates === this.#truncates || known.checksum === EMPTY ? [] : [probe(table)];
    });
    for (const [name, checksum] of await readEach(queries, (sql) => this.#executor.lists(sql))) {
      if (checksum !== AS_KNOWN) this.#known.set(name, { checksum, times: timesOf.get(name) });
    }
    this.#truncates = truncates;
    return {
      checksums: new Map(tables.map(({ name }) => [name, this.#known.get(name)?.checksum ?? ''])),
      counters: new Map(rows.flatMap(([name = '', next]) => (next ? [[name, next]] : []))),
    };
  }

  read(tables: readonly Table[]): Promise<Readings> {
    return readEach(tables.map(checksumQuery), (sql) => this.#executor.lists(sql));
  }
}
