import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import type { Driver, Fault, Gateway, Row } from '../driver';
import { faultError } from '../driver-errors';
import { callback, type Work } from '../work';
import { mysqlStandIn } from './mysql-stand-in';

export type MysqlCallback = (error: unknown, rows?: unknown, fields?: unknown) => void;

/** What the callback APIs of mysql, mysql2 and mariadb have in common. */
export interface MysqlConnection {
  config?: { multipleStatements?: boolean };
  /** mariadb keeps the server's status here; the others put it in each result. */
  info?: { status: number };
  query(options: object, values: unknown, done: MysqlCallback): unknown;
}

interface OkPacket {
  serverStatus?: number;
  warningStatus?: number;
  warningCount?: number;
}

const IN_TRANSACTION = 1;
// Whatever the application configured, our rows are flat objects of text.
const PLAIN_ROWS = {
  rowsAsArray: false,
  nestTables: false,
  typeCast: (field: { string(): string | null }) => field.string(),
};

/** The mysql, mysql2 and mariadb drivers. */
export class MysqlDriver implements Driver {
  readonly real: MysqlConnection;
  readonly runsScripts: boolean;
  #ok: OkPacket = {};
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.real = connection as unknown as MysqlConnection;
    this.runsScripts = Boolean(this.real.config?.multipleStatements ?? client.connectionSettings?.multipleStatements);
  }

  *query(sql: string, bindings: readonly unknown[] = []): Work<Row[]> {
    const rows = yield* callback((resume) => this.real.query({ sql, ...PLAIN_ROWS }, bindings, resume));
    return Array.isArray(rows) ? (rows as Row[]) : [];
  }

  /** Runs a statement of ours that returns no rows. Resolves to the number of warnings. */
  *execute(sql: string): Work<number> {
    const ok = yield* callback<unknown>((resume) => this.real.query({ sql }, [], resume));
    this.#ok = ok as OkPacket;
    return this.#ok.warningStatus ?? this.#ok.warningCount ?? 0;
  }

  *isInTransaction(): Work<boolean> {
    try {
      yield* this.execute('do 0');
    } catch {
      return false;
    }
    return ((this.#ok.serverStatus ?? this.real.info?.status ?? 0) & IN_TRANSACTION) !== 0;
  }

  /** A copy of the server's last answer to us, which is of the driver's own class. */
  emptyResult(): unknown {
    return Object.assign(Object.create(Object.getPrototypeOf(this.#ok) as object), this.#ok);
  }

  error(fault: Fault): Error {
    return faultError(this.#client, fault);
  }

  standIn(gateway: Gateway): object {
    return mysqlStandIn(this, gateway);
  }
}
