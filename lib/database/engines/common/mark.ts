/** In the name of every database that we make. */
export const NAME_TAG = 'knex_sandbox_';

/** A template and its copies. */
export interface Family {
  project: string;
  /** Of the migration and seed files. */
  fingerprint: string;
}

/** Stored with each database that we make, as the proof that we may drop it. */
export interface Mark {
  knexSandbox: 1;
  /** A database that was renamed, or restored from a dump under another name, is no longer ours. */
  name: string;
  /** Milliseconds since 1970. */
  markedAt: number;
  /** Missing from a database that is of no use once its lock is free: a private one, or an unfinished template. */
  family?: Family;
}

/** The mark in `text`, if it is in this format and was written for this database. */
export function parseMark(name: string, text: string | null | undefined): Mark | undefined {
  try {
    const mark = JSON.parse(text ?? '') as Partial<Mark>;
    return mark.knexSandbox === 1 && mark.name === name ? (mark as Mark) : undefined;
  } catch {
    return undefined;
  }
}

/** The mark as an SQL string. Its values are our own numbers, hashes and names, so it holds no backslash. */
export function markLiteral(mark: Mark): string {
  return `'${JSON.stringify(mark).replaceAll("'", "''")}'`;
}
