import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import type { Driver, Fault, ProxyTarget, Row } from '../common/driver';
import { driverError } from '../common/driver-error-shape';
import { driverNameOf } from '../common/engine';
import { MYSQL_ERRORS } from './driver-errors';
import { callback, type Work } from '../common/work';
import { HiddenWork } from './hidden-work';
import { mysqlProxy } from './mysql-proxy';
import { Xa } from './xa';

export type MysqlCallback = (error: unknown, rows?: unknown, fields?: unknown) => void;

/** What the callback APIs of mysql, mysql2 and mariadb have in common. */
export interface MysqlConnection {
  config?: { clientFlags?: number };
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
const AUTOCOMMIT = 2;
const MULTI_STATEMENTS = 0x10000;
// Whatever the application configured, our rows are flat objects of text.
const PLAIN_ROWS = {
  rowsAsArray: false,
  nestTables: false,
  typeCast: (field: { string(): string | null }) => field.string(),
};

/** Takes the sign of the scope's transaction off a result, for a statement that would be in none. */
export function hideTransaction(rows: unknown): void {
  const ok = (Array.isArray(rows) ? rows.at(-1) : rows) as OkPacket | undefined;
  if (ok?.serverStatus !== undefined && 'affectedRows' in ok) ok.serverStatus &= ~IN_TRANSACTION;
}

/** The mysql, mysql2 and mariadb drivers. */
export class MysqlDriver implements Driver {
  readonly real: MysqlConnection;
  readonly runsScripts: boolean;
  readonly xa = new Xa(this);
  readonly hiddenWork = new HiddenWork(this);
  #ok: OkPacket = {};
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.real = connection as unknown as MysqlConnection;
    const flags = this.real.config?.clientFlags;
    this.runsScripts = Boolean(
      flags === undefined ? client.connectionSettings?.multipleStatements : flags & MULTI_STATEMENTS,
    );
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
    return (this.#status & IN_TRANSACTION) !== 0;
  }

  get #status(): number {
    return this.#ok.serverStatus ?? this.real.info?.status ?? 0;
  }

  /** A copy of the server's last answer to us, which is of the driver's own class. */
  emptyResult(inTransaction: boolean): unknown {
    const ok = Object.assign(Object.create(Object.getPrototypeOf(this.#ok) as object) as OkPacket, this.#ok);
    if (ok.serverStatus !== undefined)
      ok.serverStatus = (ok.serverStatus & AUTOCOMMIT) | (inTransaction ? IN_TRANSACTION : 0);
    return ok;
  }

  error(fault: Fault): Error {
    return driverError(
      this.#client,
      MYSQL_ERRORS[driverNameOf(this.#client) as keyof typeof MYSQL_ERRORS].ofFault(fault),
    );
  }

  proxy(target: ProxyTarget): object {
    return mysqlProxy(this, target);
  }
}
