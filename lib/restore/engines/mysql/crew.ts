import type { ConnectionSource, Lease } from '../../../intercept/connection-source';
import { LOCK_WAIT_SECONDS } from '../common/store';
import { type MysqlConnection, MysqlLink } from './link';

const EXTRA_CONNECTIONS = 2;

/** Runs schema statements side by side. Each waits for the disk several times, which is most of a restore's cost. */
export class Crew {
  readonly #link: MysqlLink;
  readonly #source: ConnectionSource<MysqlConnection>;
  readonly #extras: { lease: Lease<MysqlConnection>; link: MysqlLink }[] = [];
  #mayGrow: boolean;

  constructor(link: MysqlLink, source: ConnectionSource<MysqlConnection>) {
    this.#link = link;
    this.#source = source;
    this.#mayGrow = !source.opensFromPool;
  }

  async run(statements: readonly string[]): Promise<void> {
    while (this.#mayGrow && this.#extras.length < Math.min(EXTRA_CONNECTIONS, statements.length - 1))
      await this.#grow();
    const waiting = [...statements];
    const left: string[] = [];
    await Promise.all(
      [this.#link, ...this.#extras.map(({ link }) => link)].map(async (link) => {
        for (let sql = waiting.pop(); sql; sql = waiting.pop()) {
          try {
            await link.query(sql);
            if (link !== this.#link) this.#link.definitions++;
          } catch {
            // The connection may have been cut. The main one tries again, and its error is the one that counts.
            return void left.push(sql);
          }
        }
      }),
    );
    for (const sql of [...left, ...waiting]) await this.#link.query(sql);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#extras.splice(0).map(({ lease }) => lease.release()));
  }

  async #grow(): Promise<void> {
    try {
      const lease = await this.#source.open();
      const link = new MysqlLink(lease.connection);
      this.#extras.push({ lease, link });
      await link.query(`set names utf8mb4, sql_mode = '', lock_wait_timeout = ${LOCK_WAIT_SECONDS}`);
    } catch {
      // The server may be out of connections, and one is enough.
      this.#mayGrow = false;
    }
  }
}
