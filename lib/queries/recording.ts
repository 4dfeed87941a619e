import { SandboxError } from '../errors';
import type { RecordedQuery } from '../scope/recorded-query';
import type { ScopeOptions } from '../scope/scope';

/** Options for `recordQueries`. */
export type RecordingOptions = Pick<ScopeOptions, 'transactionControl' | 'maxQueries'>;

/** A statement's entry, whose outcome is filled in when it is known. */
export type Entry = { -readonly [K in keyof RecordedQuery]: RecordedQuery[K] };

const DEFAULT_MAX_QUERIES = 100_000;

/** One list of recorded statements. */
export class Recording {
  /** Set once a statement did not fit. */
  overflow: SandboxError | undefined;
  readonly #options: RecordingOptions;
  readonly #transactionNumbers = new WeakMap<object, number>();
  #transactions = 0;

  constructor(
    readonly queries: RecordedQuery[],
    options: RecordingOptions,
  ) {
    this.#options = options;
  }

  wants(isControl: boolean): boolean {
    return !isControl || this.#options.transactionControl === true;
  }

  /** Throws if the recording is full. */
  add(entry: Entry, transaction: object | undefined): void {
    const { maxQueries = DEFAULT_MAX_QUERIES } = this.#options;
    if (this.queries.length >= maxQueries) {
      const message = `More than ${maxQueries} statements were sent while recording, so this one was not. Raise the option maxQueries, or record less.`;
      throw (this.overflow ??= new SandboxError('KNEX_SANDBOX_RECORDING_LIMIT', message));
    }
    if (transaction) {
      if (!this.#transactionNumbers.has(transaction)) this.#transactionNumbers.set(transaction, ++this.#transactions);
      entry.transaction = this.#transactionNumbers.get(transaction);
    }
    this.queries.push(entry);
  }
}
