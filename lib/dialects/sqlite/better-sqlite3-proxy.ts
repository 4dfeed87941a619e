import { messageOf } from '../../support/errors';
import { readSql } from '../../sql/read-sql';
import type { Call, ProxyTarget, Part, Row } from '../common/driver';
import { now } from '../common/work';
import { BROKEN_KEY } from './foreign-key-switch';
import { READS_LAST_ROWID } from './last-rowid';
import { BACKUP } from './statement-info';
import { pragmaOf } from './pragmas';

type Method = 'run' | 'all' | 'get';
type Modifier = 'pluck' | 'raw' | 'expand' | 'safeIntegers';
export type Statement = Record<Method | Modifier | 'iterate', (...args: unknown[]) => unknown> & { reader: boolean };

export interface Database {
  prepare(sql: string): Statement;
  exec(sql: string): unknown;
  defaultSafeIntegers(...args: unknown[]): unknown;
  pragma(source: string, options?: object): unknown;
}

const METHODS: Method[] = ['run', 'all', 'get'];
const MODIFIERS: Modifier[] = ['pluck', 'raw', 'expand', 'safeIntegers'];
const MISSING = /no such (?:table|function|collation sequence|module)/;
const MOST_KEPT = 500;
const NESTED = 'knex_sandbox_nested';

export class BetterSqliteProxy {
  readonly #real: Database;
  readonly #target: ProxyTarget;
  readonly #changeNothing: () => unknown;
  /** knex's statements, by their text. Preparing one takes longer than running it. */
  readonly #kept: Map<string, Statement>;

  constructor(real: Database, target: ProxyTarget, changeNothing: () => unknown, kept: Map<string, Statement>) {
    this.#kept = kept;
    this.#real = real;
    this.#target = target;
    this.#changeNothing = changeNothing;
  }

  get inTransaction(): boolean {
    return this.#target.transactionState !== 'none';
  }

  readonly prepare = (sql: string): Statement => {
    const [first] = /pragma/i.test(sql) ? readSql(sql, 'sqlite') : [];
    const pragma = first && pragmaOf(first);
    if (pragma?.kind) {
      // A pragma does its work while it is prepared, so a blank stands for it until its turn.
      const returnsRows = pragma.value === undefined || pragma.echoes;
      return this.#prepareLater(sql, this.#real.prepare(returnsRows ? 'select 1' : 'begin'));
    }
    if (READS_LAST_ROWID.test(sql)) return this.#prepareLater(sql, this.#prepareNatively(sql));
    const isKept = this.#target.isKnexCall === true && !pragma;
    const statement = isKept ? (this.#kept.get(sql) ?? this.#keep(sql)) : this.#prepareNatively(sql);
    const native = Object.getPrototypeOf(statement) as Statement;
    return this.#divert(statement, sql, (method, args) => native[method].apply(statement, args));
  };

  readonly pragma = (source: string, options?: { simple?: boolean }): unknown => {
    const rows = this.#submit(`pragma ${source}`, 'first', (part) =>
      part ? this.#real.prepare(part.text).all() : this.#real.pragma(source),
    );
    const list = Array.isArray(rows) ? (rows as Row[]) : [];
    return options?.simple ? Object.values(list[0] ?? {})[0] : list;
  };

  readonly exec = returningThis((sql: string) => this.#exec(sql));
  readonly defaultSafeIntegers = returningThis((...args) => {
    this.#kept.clear();
    this.#real.defaultSafeIntegers(...args);
  });
  readonly close = returningThis(() => this.#target.close());
  readonly backup = (): Promise<unknown> => new Promise((resolve) => resolve(this.#exec(BACKUP)));

  readonly transaction = (work: (...args: unknown[]) => unknown): unknown => {
    if (typeof work !== 'function') throw new TypeError('Expected first argument to be a function');
    const transact = (call: () => unknown): unknown => {
      const nested = this.inTransaction;
      this.#exec(nested ? `savepoint ${NESTED}` : 'begin');
      try {
        const result = call();
        if (typeof (result as { then?: unknown } | undefined)?.then === 'function')
          throw new TypeError('Transaction function cannot return a promise');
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

  #keep(sql: string): Statement {
    const kept = this.#kept;
    const statement = this.#prepareNatively(sql);
    const native = Object.getPrototypeOf(statement) as Statement;
    // A modifier would stay on it for the next caller.
    for (const name of MODIFIERS) {
      statement[name] = (...args) => {
        kept.delete(sql);
        return native[name].apply(statement, args);
      };
    }
    if (kept.size >= MOST_KEPT) kept.clear();
    kept.set(sql, statement);
    return statement;
  }

  #prepareNatively(sql: string): Statement {
    try {
      return this.#real.prepare(sql);
    } catch (error) {
      // Only the scope can tell whether it is to blame, or give the connection what this session's would have.
      if (!BROKEN_KEY.test(messageOf(error)) && !MISSING.test(messageOf(error))) throw error;
      return this.#submit(sql, 'first', () => this.#real.prepare(sql)) as Statement;
    }
  }

  /** For a statement whose text may be replaced when it runs. */
  #prepareLater(sql: string, blank: Statement): Statement {
    const modifiers: [Modifier, unknown[]][] = [];
    for (const name of MODIFIERS) blank[name] = returningThis((...args) => void modifiers.push([name, args]));
    return this.#divert(blank, sql, (method, args, part) => {
      const statement = this.#real.prepare(part?.text ?? sql);
      for (const [name, given] of modifiers) statement[name](...given);
      return statement[method](...args);
    });
  }

  #divert(
    statement: Statement,
    sql: string,
    send: (method: Method, args: unknown[], part?: Part) => unknown,
  ): Statement {
    for (const method of METHODS)
      statement[method] = (...args) => this.#submit(sql, 'first', (part) => send(method, args, part));
    // An open iterator would keep every other statement off the connection, and the rollback too.
    statement.iterate = (...args) => iterate(statement.all(...args) as unknown[]);
    return statement;
  }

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
    this.#target.submit(call, (error, result) => {
      outcome = [error, result];
    });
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

function* iterate(rows: unknown[]): Generator<unknown> {
  yield* rows;
}
