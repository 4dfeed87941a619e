import type { Engine } from '../sql/syntax';
import type { Verb } from '../sql/verb';

/** One statement that the application sent through knex. */
export interface RecordedQuery {
  /** The text as the driver got it, with the engine's own placeholders. */
  readonly sql: string;
  /** A copy, taken when the statement was sent. */
  readonly bindings: readonly unknown[];
  readonly verb: Verb;
  /** Every table named, as `name` or `schema.name`. */
  readonly tables: readonly string[];
  readonly durationMs: number;
  /** Rows returned, or else rows changed; `undefined` for a statement that failed or has no count. */
  readonly rowCount: number | undefined;
  /** What the statement failed with, if it did. */
  readonly error: unknown;
  /** The application's outermost transaction, numbered from 1 in each recording; `undefined` outside one. */
  readonly transaction: number | undefined;
  /** The application's own `file:line`; `undefined` if no frame of the stack is the application's. */
  readonly location: string | undefined;
  /** Whether `stubQuery` answered. */
  readonly stubbed: boolean;
  readonly engine: Engine;
}
