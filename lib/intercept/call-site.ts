import { firstApplicationFrame } from './stack-frame';

// Enough to get past an ORM's own frames.
const DEEPEST_FRAME = 40;
const LINKING_TICKS = 10;

/** A place in the application that a report can name. */
export interface Site {
  readonly location: string | undefined;
  /** Calls back once `location` is final. */
  whenKnown(then: () => void): void;
}

/** The caller's line. The stack is captured at once, but read only if somebody asks. */
export class CallSite implements Site {
  declare readonly stack?: string;
  #location: string | undefined | null = null;

  constructor() {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = DEEPEST_FRAME;
    Error.captureStackTrace(this, CallSite);
    Error.stackTraceLimit = limit;
  }

  /** The innermost `file:line` that is in no library. It is read from the stack's text, so source maps apply. */
  get location(): string | undefined {
    if (this.#location === null) this.#location = firstApplicationFrame(String(this.stack));
    return this.#location;
  }

  whenKnown(then: () => void): void {
    then();
  }
}

/** The line that awaits a statement. A stack costs a third of a fast statement, so it is captured only if a report asks. */
export class AwaitingSite implements Site {
  location: string | undefined;
  readonly #fallback: Site | undefined;
  #waiting: (() => void)[] | undefined = [];

  /** `fallback` stands in where nothing awaits, as in a chain of `then`. */
  constructor(fallback: Site | undefined) {
    this.#fallback = fallback;
  }

  whenKnown(then: () => void): void {
    if (this.#waiting) this.#waiting.push(then);
    else then();
  }

  /** The line has to await the promise that this returns: an async stack is found by following it. */
  settleAfter(response: Promise<unknown>): Promise<unknown> {
    return response.then(
      (value) => this.#settleThen(() => value),
      (error: unknown) =>
        this.#settleThen(() => {
          throw error;
        }),
    );
  }

  #settleThen(answer: () => unknown): unknown {
    if (this.#waiting?.length) return this.#findLine().then(answer);
    this.#waiting = undefined;
    return answer();
  }

  async #findLine(): Promise<void> {
    // A statement that is answered at once is back before knex's promises are linked to the application's.
    for (let tick = 0; tick < LINKING_TICKS; tick++) await Promise.resolve();
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    this.location = new CallSite().location ?? this.#fallback?.location;
    for (const then of waiting) then();
  }
}
