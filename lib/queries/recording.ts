import { SandboxError } from '../support/errors';
import type { RecordedQuery } from '../scope/recorded-query';
import type { ScopeOptions } from '../scope/scope';
import { TransactionNumbers } from './transaction-numbers';

/**
 * Options for `recordQueries`.
 *
 * @example
 * const options: RecordingOptions = { transactionControl: true };
 */
export type RecordingOptions = Pick<ScopeOptions, 'transactionControl' | 'maxQueries'>;

/** A statement's entry, whose outcome is filled in when it is known. */
export type QueryEntry = { -readonly [K in keyof RecordedQuery]: RecordedQuery[K] };

const DEFAULT_MAX_QUERIES = 100_000;

/** One list of recorded statements. */
export class Recording {
  /** Set once the limit is passed. */
  overflow: SandboxError | undefined;
  readonly transactionNumbers = new TransactionNumbers();

  constructor(
    readonly queries: RecordedQuery[],
    private readonly options: RecordingOptions,
  ) {}

  wants(verb: RecordedQuery['verb']): boolean {
    return verb !== 'transaction' || this.options.transactionControl === true;
  }

  /** Throws if the recording is full. */
  add(entry: QueryEntry, transaction: object | undefined): void {
    const { maxQueries = DEFAULT_MAX_QUERIES } = this.options;
    if (this.queries.length >= maxQueries) {
      const message = `A recording is full at ${maxQueries} statements, so the next was not sent. Raise the option maxQueries, or record less.`;
      this.overflow ??= new SandboxError('KNEX_SANDBOX_RECORDING_LIMIT', message);
      // Refusing a COMMIT or ROLLBACK would leave its transaction open.
      if (entry.verb !== 'transaction') throw this.overflow;
    }
    entry.transaction = this.transactionNumbers.take(transaction);
    this.queries.push(entry);
  }
}
