import type { ConnectionSource, HeldConnection } from '../../../intercept/connection-source';
import { LOCK_WAIT_SECONDS } from '../common/adapter';
import { type MysqlConnection, MysqlExecutor } from './executor';

const EXTRA_CONNECTIONS = 2;

/** Runs schema statements side by side. Each waits for the disk several times, which is most of a restore's cost. */
export class ParallelDdl {
  readonly #executor: MysqlExecutor;
  readonly #source: ConnectionSource<MysqlConnection>;
  readonly #extras: { held: HeldConnection<MysqlConnection>; executor: MysqlExecutor }[] = [];
  #mayGrow: boolean;

  constructor(executor: MysqlExecutor, source: ConnectionSource<MysqlConnection>) {
    this.#executor = executor;
    this.#source = source;
    this.#mayGrow = !source.opensFromPool;
  }

  async run(statements: readonly string[]): Promise<void> {
    while (this.#mayGrow && this.#extras.length < Math.min(EXTRA_CONNECTIONS, statements.length - 1))
      await this.#grow();
    const waiting = [...statements];
    const left: string[] = [];
    await Promise.all(
      [this.#executor, ...this.#extras.map(({ executor }) => executor)].map(async (executor) => {
        for (let sql = waiting.pop(); sql; sql = waiting.pop()) {
          try {
            await executor.query(sql);
            if (executor !== this.#executor) this.#executor.definitions++;
          } catch {
            // The connection may have been cut. The main one tries again, and its error is the one that counts.
            return void left.push(sql);
          }
        }
      }),
    );
    for (const sql of [...left, ...waiting]) await this.#executor.query(sql);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#extras.splice(0).map(({ held }) => held.release()));
  }

  async #grow(): Promise<void> {
    try {
      const held = await this.#source.open();
      const executor = new MysqlExecutor(held.connection);
      this.#extras.push({ held, executor });
      await executor.query(`set names utf8mb4, sql_mode = '', lock_wait_timeout = ${LOCK_WAIT_SECONDS}`);
    } catch {
      // The server may be out of connections, and one is enough.
      this.#mayGrow = false;
    }
  }
}
