import type { KnexClient, KnexConnection } from '../../intercept/knex-internals';
import type { Call, Driver, Fault, Gateway, Part, Row } from '../driver';
import { faultError } from '../driver-errors';
import { now, type Work } from '../work';
import { LASTING_PRAGMAS } from './plan';

type Method = 'run' | 'all' | 'get' | 'iterate';
type Statement = Record<Method, (...args: unknown[]) => unknown> & { reader: boolean };

interface Database {
  prepare(sql: string): Statement;
  exec(sql: string): unknown;
  pragma(source: string, options?: object): unknown;
}

const METHODS: Method[] = ['run', 'all', 'get', 'iterate'];
const MOST_PREPARED = 50;
const NESTED = 'knex_sandbox_nested';

/** The `better-sqlite3` driver. */
export class BetterSqliteDriver implements Driver {
  readonly synchronous = true;
  readonly #real: Database;
  readonly #prepared = new Map<string, Statement>();
  readonly #client: KnexClient;

  constructor(client: KnexClient, connection: KnexConnection) {
    this.#client = client;
    this.#real = connection as unknown as Database;
  }

  query(sql: string, bindings: readonly unknown[] = []): Work<Row[]> {
    return now(() => {
      const statement = this.#prepare(sql);
      if (statement.reader) return statement.all(bindings) as Row[];
      statement.run(bindings);
      return [];
    });
  }

  #prepare(sql: string): Statement {
    // A pragma does its work while it is prepared.
    if (sql.startsWith('pragma')) return this.#real.prepare(sql);
    let statement = this.#prepared.get(sql);
    if (!statement) {
      if (this.#prepared.size >= MOST_PREPARED) this.#prepared.clear();
      this.#prepared.set(sql, (statement = this.#real.prepare(sql)));
    }
    return statement;
  }

  error(fault: Fault): Error {
    return faultError(this.#client, fault);
  }

  standIn(gateway: Gateway): object {
    return new StandIn(this.#real, gateway, () => this.#prepare('select 1').run());
  }
}

class StandIn {
  readonly #real: Database;
  readonly #gateway: Gateway;
  readonly #changeNothing: () => unknown;

  constructor(real: Database, gateway: Gateway, changeNothing: () => unknown) {
    this.#real = real;
    this.#gateway = gateway;
    this.#changeNothing = changeNothing;
  }

  get inTransaction(): boolean {
    return this.#gateway.transactionState !== 'none';
  }

  readonly prepare = (sql: string): Statement => {
    // Preparing a pragma that sets a flag would set it, before we have read the old value.
    const setsFlag = LASTING_PRAGMAS.test(/^\s*pragma\s+(\w+)\s*[=(]/i.exec(sql)?.[1]?.toLowerCase() ?? '');
    const statement = this.#real.prepare(setsFlag ? 'begin' : sql);
    const native = Object.getPrototypeOf(statement) as Statement;
    for (const method of METHODS) {
      statement[method] = (...args) =>
        this.#submit(sql, 'first', (part) =>
          native[method].apply(part || setsFlag ? this.#real.prepare(part?.text ?? sql) : statement, args),
        );
    }
    return statement;
  };

  readonly pragma = (source: string, options?: { simple?: boolean }): unknown => {
    const rows = this.#submit(`pragma ${source}`, 'first', (part) =>
      part ? this.#real.prepare(part.text).all() : this.#real.pragma(source),
    );
    const list = Array.isArray(rows) ? (rows as Row[]) : [];
    return options?.simple ? Object.values(list[0] ?? {})[0] : list;
  };

  readonly exec = returningThis((sql: string) => this.#exec(sql));
  readonly close = returningThis(() => this.#gateway.close());

  readonly transaction = (work: (...args: unknown[]) => unknown): unknown => {
    const transact = (call: () => unknown): unknown => {
      const nested = this.inTransaction;
      this.#exec(nested ? `savepoint ${NESTED}` : 'begin');
      try {
        const result = call();
        if (result instanceof Promise) throw new TypeError('Transaction function cannot return a promise');
        this.#exec(nested ? `release ${NESTED}` : 'commit');
        return result;
      } catch (error) {
        if (this.inTransaction) this.#exec(nested ? `rollback to ${NESTED}; release ${NESTED}` : 'rollback');
        throw error;
      }
    };
    function wrapped(this: unknown, ...args: unknown[]): unknown {
      return transact(() => work.apply(this, args));
    }
    return Object.assign(wrapped, { default: wrapped, deferred: wrapped, immediate: wrapped, exclusive: wrapped });
  };

  #exec(sql: string): void {
    this.#submit(sql, 'all', (part) => this.#real.exec(part?.text ?? sql));
  }

  #submit(sql: string, runs: Call['runs'], send: (part?: Part) => unknown): unknown {
    let outcome: [error: unknown, result: unknown] | undefined;
    const call: Call = {
      sql,
      bindings: [],
      runs,
      synchronous: true,
      send: (part) => now(() => send(part)),
      acknowledge: this.#changeNothing,
      combine: () => undefined,
    };
    this.#gateway.submit(call, (error, result) => (outcome = [error, result]));
    if (outcome?.[0]) throw outcome[0];
    return outcome?.[1];
  }
}

function returningThis<A extends unknown[]>(act: (...args: A) => void): (...args: A) => unknown {
  return function (this: unknown, ...args) {
    act(...args);
    return this;
  };
}
