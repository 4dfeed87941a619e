import { realNow, realSleep, realTimeout } from '../support/real-time';

/** How long an ending scope waits for work that nobody awaited. */
const GRACE_MS = 250;

/** A scope's work in progress. */
export class UnderWay {
  #statements = 0;
  #checkouts = 0;
  #onQuiet: (() => void) | undefined;

  readonly #statementFinished = (): void => {
    this.#statements--;
    if (this.#statements === 0) this.#onQuiet?.();
  };

  readonly #checkoutEnded = (): void => {
    this.#checkouts--;
  };

  get isEmpty(): boolean {
    return this.#statements + this.#checkouts === 0;
  }

  /** Returns the function to call, once, when the autocommit statement has finished. */
  statement(): () => void {
    this.#statements++;
    return this.#statementFinished;
  }

  /** The same for a transaction, or a connection that the application holds. */
  checkout(): () => void {
    this.#checkouts++;
    return this.#checkoutEnded;
  }

  /** Waits a little for statements, and for transactions for as long as they keep the database busy. */
  async settle(isBusy: () => boolean): Promise<void> {
    const deadline = realNow() + GRACE_MS;
    if (this.#statements > 0) {
      const quiet = new Promise<void>((resolve) => {
        this.#onQuiet = resolve;
      });
      await realTimeout(quiet, GRACE_MS);
    }
    // When `Promise.all` rejects, the other transactions may still be waiting for their turns.
    while (this.#checkouts > 0 && realNow() < deadline) {
      await realSleep(1);
      if (!isBusy()) return;
    }
  }
}
