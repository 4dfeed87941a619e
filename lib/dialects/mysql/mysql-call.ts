import type { Call, ProxyTarget, Part } from '../common/driver';
import { callback, type Work } from '../common/work';
import type { MysqlCallback, MysqlDriver } from './mysql-driver';

export type Result = [rows: unknown, fields: unknown];
export type Send = (part: Part | undefined, done: MysqlCallback) => void;

/** A procedure, or a text of several statements, answers with a list of results. */
export function resultSetsOf([rows, fields]: Result): Result[] {
  return Array.isArray(rows) && Array.isArray(fields) && fields.some((each) => Array.isArray(each) || !each)
    ? rows.map((each, index) => [each, fields[index]])
    : [[rows, fields]];
}

export class MysqlCall implements Call {
  readonly runs: Call['runs'];
  readonly #driver: MysqlDriver;
  readonly #target: ProxyTarget;
  readonly #send: Send;

  constructor(
    driver: MysqlDriver,
    target: ProxyTarget,
    readonly sql: string,
    readonly bindings: readonly unknown[],
    send: Send,
  ) {
    this.runs = target.profile?.runsScripts ? 'all' : 'none';
    this.#driver = driver;
    this.#target = target;
    this.#send = send;
  }

  send(part?: Part): Work<Result> {
    return callback((resume) => this.#send(part, (error, rows, fields) => resume(error, [rows, fields])));
  }

  acknowledge(): Result {
    return [this.#driver.emptyResult(this.#target.transactionState !== 'none'), undefined];
  }

  combine(results: unknown[]): Result {
    const sets = (results as Result[]).flatMap(resultSetsOf);
    return [sets.map(([rows]) => rows), sets.map(([, fields]) => fields)];
  }
}
