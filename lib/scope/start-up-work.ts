import { isAcquiring, liveClients } from '../intercept/live-clients';
import type { Origin } from '../intercept/builder-origin';
import { realNow, realSleep, setRealImmediate } from '../support/real-time';
import type { Context } from './context';

export const LONGEST_START_UP_MS = 5000;
/** Set-up may pause this long between two statements. */
const PAUSE_MS = 50;
const POLL_MS = 2;
const MOST_TEXTS = 1000;

/** Migrations are read from files, and a connection may need a look-up first. */
const isReadingOrConnecting = (): boolean =>
  process.getActiveResourcesInfo().some((name) => /^(?:FSReq|GetAddrInfoReq|ConnectWrap)/.test(name));

/** Database work that modules and hooks have started, and that nobody may be waiting for. */
export class StartUpWork {
  readonly #running = new Set<Origin>();
  /** A job that polls repeats itself, and would never be done. */
  readonly #texts = new Set<string>();
  #quietAt = 0;

  /** A statement that is still running. */
  get example(): Origin | undefined {
    return [...this.#running][0];
  }

  /** Returns the function to call when the statement has finished. */
  statement(origin: Origin, { hook }: Context): () => void {
    this.#running.add(origin);
    return () => {
      this.#running.delete(origin);
      if (hook?.isRunning) return;
      const text = String(origin.sql).replace(/\d+/g, '');
      if (this.#texts.has(text)) return;
      if (this.#texts.size < MOST_TEXTS) this.#texts.add(text);
      this.#quietAt = realNow() + PAUSE_MS;
    };
  }

  /** Resolves to whether the work has finished in time. */
  async finish(): Promise<boolean> {
    const deadline = realNow() + LONGEST_START_UP_MS;
    // A file that never finishes, such as a pipe, is no reason to wait for long.
    const filesDeadline = realNow() + 10 * PAUSE_MS;
    await new Promise((resolve) => setRealImmediate(resolve));
    while (this.#isBusy() || (realNow() < filesDeadline && isReadingOrConnecting())) {
      if (realNow() > deadline) return false;
      await realSleep(POLL_MS);
    }
    return true;
  }

  /** What is still running is not waited for again. */
  forget(): void {
    this.#running.clear();
  }

  #isBusy(): boolean {
    return this.#running.size > 0 || realNow() < this.#quietAt || liveClients().some(isAcquiring);
  }
}
