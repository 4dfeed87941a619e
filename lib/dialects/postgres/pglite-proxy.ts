import { type Call, listOf, type Part, type ProxyTarget } from '../common/driver';
import type { Work } from '../common/work';
import { ClientFailure } from './client-failure';
import type { PgliteDriver } from './pglite-driver';
import type { Pglite, PgliteResult } from './pglite-types';

type Statements = Pick<Pglite, 'query' | 'exec' | 'sql'>;

const emptyResult = (command: string): PgliteResult => ({ rows: [], fields: [], command, affectedRows: 0 });

function statementsOn(driver: PgliteDriver, target: ProxyTarget, check = (): void => {}): Statements {
  const { real } = driver;
  const submit = <T>(call: Omit<Call, 'send' | 'combine'>, run: (text: string) => Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      check();
      function* send(part?: Part): Work<unknown> {
        try {
          return yield* driver.send(() => run(part?.text ?? call.sql));
        } catch (error) {
          return ClientFailure.orThrow(error);
        }
      }
      const combine = (results: unknown[]): unknown => ClientFailure.among(results) ?? results.flat();
      target.submit({ ...call, send, combine }, (error, result) => {
        if (error) reject(error);
        else if (result instanceof ClientFailure) reject(result.error);
        else resolve(result as T);
      });
    });

  const statements: Statements = {
    query: (sql, values, options) =>
      submit({ sql, bindings: listOf(values), runs: 'none', acknowledge: emptyResult }, (text) =>
        real.query(text, values, options),
      ),
    exec: (sql, options) =>
      submit({ sql, bindings: [], runs: 'all', acknowledge: (command) => [emptyResult(command)] }, (text) =>
        real.exec(text, options),
      ),
    sql: (...template) => real.sql.apply(statements, template),
  };
  return statements;
}

/** PGlite's `transaction`, whose own BEGIN and COMMIT would go to the real connection. */
async function transaction<T>(driver: PgliteDriver, target: ProxyTarget, work: (tx: object) => Promise<T>): Promise<T> {
  const outside = statementsOn(driver, target);
  let closed = false;
  const checkOpen = (): void => {
    if (closed) throw new Error('Transaction is closed');
  };
  const end = async (command: string): Promise<void> => {
    checkOpen();
    closed = true;
    await outside.exec(command);
  };
  const tx = {
    ...statementsOn(driver, target, checkOpen),
    rollback: () => end('ROLLBACK'),
    get closed() {
      return closed;
    },
  };

  await outside.exec('BEGIN');
  try {
    const result = await work(tx);
    if (!tx.closed) await end('COMMIT');
    return result;
  } finally {
    if (!tx.closed) await end('ROLLBACK');
  }
}

export function pgliteProxy(driver: PgliteDriver, target: ProxyTarget): object {
  return {
    ...statementsOn(driver, target),
    transaction: (work: (tx: object) => Promise<unknown>) => transaction(driver, target, work),
    isInTransaction: () => target.transactionState !== 'none',
    close(): Promise<void> {
      target.close();
      return Promise.resolve();
    },
  };
}
