import { TransactionLost } from '../common/dialect';
import { isServerError } from './pg-types';

/** The driver could not encode a value or decode a row. The server saw no failure, so the transaction goes on. */
export class ClientFailure {
  constructor(readonly error: unknown) {}

  /** The result that stands for a call's error. An error that concerns the server is thrown again. */
  static orThrow(error: unknown): ClientFailure {
    if (isServerError(error) || error instanceof TransactionLost) throw error;
    return new ClientFailure(error);
  }

  /** The first failure among the results of a text's statements, if there is one. */
  static among(results: readonly unknown[]): ClientFailure | undefined {
    return results.find((result) => result instanceof ClientFailure);
  }
}
