import { type OptionRule, POSITIVE_INTEGER } from '../support/arguments';

/**
 * What `withRestore` takes besides the options of every scope.
 *
 * @example
 * await withRestore(db, () => db('users').del(), { allowDatabase: 'ci_build', maxRows: 1_000_000 });
 */
export interface BaselineOptions {
  /** A database that may be rewritten although its name does not say that it is for tests. For SQLite, its file. */
  allowDatabase?: string | readonly string[];
  /** The most rows that the database may hold when a test starts. The default is 500,000. */
  maxRows?: number;
  /** The most bytes of values that it may hold. The default is 100,000,000. */
  maxBytes?: number;
  /** What to do with the baseline of a run that did not finish. By default it is restored only if that is safe. */
  ifUnfinished?: 'restore' | 'discard';
}

export const BASELINE_OPTIONS: Record<keyof BaselineOptions, OptionRule> = {
  allowDatabase: {
    expected: "a database's name, or a list of them",
    accepts: (value) => [value].flat().every((name) => typeof name === 'string' && name !== ''),
  },
  maxRows: POSITIVE_INTEGER,
  maxBytes: POSITIVE_INTEGER,
  ifUnfinished: { expected: "'restore' or 'discard'", accepts: (value) => value === 'restore' || value === 'discard' },
};
