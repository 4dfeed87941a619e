import { type Call, type Gateway, listOf, type Part, takeCallback } from '../driver';
import type { Resume, Work } from '../work';
import { submitCursor } from './pg-cursor';
import type { PgDriver } from './pg-driver';
import type { PgQueryConfig, PgSubmittable } from './pg-types';

const STATUS = { none: 'I', open: 'T', aborted: 'E' };

class QueryCall implements Call {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  readonly runs: Call['runs'];
  readonly #driver: PgDriver;
  readonly #config: PgQueryConfig;

  constructor(driver: PgDriver, config: PgQueryConfig) {
    this.#driver = driver;
    this.#config = config;
    // A prepared statement may be called by its name alone.
    this.sql = config.text ?? driver.real.connection.parsedStatements[config.name ?? ''] ?? '';
    this.bindings = listOf(config.values);
    this.runs =
      this.bindings.length > 0 || config.name || config.rows || config.queryMode === 'extended' ? 'none' : 'all';
  }

  send(part?: Part): Work<unknown> {
    return this.#driver.send(part ? { ...this.#config, text: part.text } : this.#config);
  }

  acknowledge(command: string): unknown {
    return this.#driver.emptyResult(command);
  }

  combine(results: unknown[]): unknown {
    return results;
  }
}

export function pgStandIn(driver: PgDriver, gateway: Gateway): object {
  return {
    query(query: string | PgQueryConfig | PgSubmittable, ...rest: unknown[]): unknown {
      if (query === null || query === undefined) return driver.real.query(query);
      const given = takeCallback<Resume>(rest);
      if (typeof query === 'object' && 'submit' in query) return submitCursor(driver, gateway, query, given);
      // A config's text may be a getter, as in SQL template tags.
      const config: PgQueryConfig =
        typeof query === 'string' ? { text: query } : { ...query, text: query.text, values: query.values };
      config.values = rest[0] ?? config.values;
      const call = new QueryCall(driver, config);
      const done = given ?? (config.callback as Resume | undefined);
      if (done) return gateway.submit(call, done);
      return new Promise((resolve, reject) =>
        gateway.submit(call, (error, result) => (error ? reject(error) : resolve(result))),
      );
    },
    end(done?: () => void): Promise<void> | undefined {
      gateway.close();
      const ended = Promise.resolve().then(done);
      return done ? undefined : ended;
    },
    getTransactionStatus: () => STATUS[gateway.transactionState],
  };
}
