import { AsyncResource } from 'node:async_hooks';
import { type Call, type ProxyTarget, listOf, type Part, takeCallback } from '../common/driver';
import type { Resume, Work } from '../common/work';
import { ClientFailure } from './client-failure';
import { submitCursor } from './pg-cursor';
import type { NodePostgresDriver } from './node-postgres-driver';
import type { PgQueryConfig, PgSubmittable } from './pg-types';

const STATUS = { none: 'I', open: 'T', aborted: 'E' };

class QueryCall implements Call {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  readonly runs: Call['runs'];
  readonly #driver: NodePostgresDriver;
  readonly #config: PgQueryConfig;
  #done: Resume | undefined;
  #startTimer: (() => NodeJS.Timeout) | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(driver: NodePostgresDriver, config: PgQueryConfig, queryTimeout: number | undefined, done: Resume) {
    this.#done = done;
    this.#driver = driver;
    this.#config = config;
    // A prepared statement may be called by its name alone.
    this.sql = config.text ?? driver.real.connection.parsedStatements[config.name ?? ''] ?? '';
    this.bindings = listOf(config.values);
    this.runs =
      this.bindings.length > 0 || config.name || config.rows || config.queryMode === 'extended' ? 'none' : 'all';
    const timeout = config.query_timeout || queryTimeout;
    if (!timeout) return;
    // As in `pg`, the caller stops waiting and the statement runs on. Waiting for a turn does not count.
    const giveUp = (): void => this.answer(new Error('Query read timeout'));
    this.#startTimer = AsyncResource.bind(() => setTimeout(giveUp, timeout));
  }

  readonly answer: Resume = (error, result) => {
    const done = this.#done;
    this.#done = undefined;
    if (this.#timer) clearTimeout(this.#timer);
    if (result instanceof ClientFailure) done?.(result.error);
    else done?.(error, result);
  };

  *send(part?: Part): Work<unknown> {
    this.#timer ??= this.#startTimer?.();
    try {
      return yield* part ? this.#driver.sendInstead(this.#config, part.text) : this.#driver.send(this.#config);
    } catch (error) {
      return ClientFailure.orThrow(error);
    }
  }

  acknowledge(command: string): unknown {
    return this.#driver.emptyResult(command);
  }

  combine(results: unknown[]): unknown {
    return ClientFailure.among(results) ?? results;
  }
}

export function pgProxy(driver: NodePostgresDriver, target: ProxyTarget): object {
  return {
    query(query: string | PgQueryConfig | PgSubmittable, ...rest: unknown[]): unknown {
      if (query === null || query === undefined) return driver.real.query(query);
      const given = takeCallback<Resume>(rest);
      if (typeof query === 'object' && 'submit' in query) return submitCursor(driver, target, query, given);
      // A config's text may be a getter, as in SQL template tags.
      const config: PgQueryConfig =
        typeof query === 'string' ? { text: query } : { ...query, text: query.text, values: query.values };
      config.values = rest[0] ?? config.values;
      const submit = (done: Resume): void => {
        const call = new QueryCall(driver, config, target.profile?.queryTimeout, done);
        target.submit(call, call.answer);
      };
      const done = given ?? (config.callback as Resume | undefined);
      if (done) return submit(done);
      return new Promise((resolve, reject) => submit((error, result) => (error ? reject(error) : resolve(result))));
    },
    end(done?: () => void): Promise<void> | undefined {
      target.close();
      const ended = Promise.resolve().then(done);
      return done ? undefined : ended;
    },
    getTransactionStatus: () => STATUS[target.transactionState],
  };
}
