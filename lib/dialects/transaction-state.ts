import type { StatementRequest } from '../intercept/statement-request';
import { readSql } from '../sql/read-sql';
import { dialectOf, infoOf } from './dialect-of';

/**
 * The transaction that a text runs in, and the one that is open after it, if the text succeeds.
 * `open` is the connection's transaction before the text, and `begin` makes the value that stands for a new one.
 */
export function followTransaction<T>(
  { sql, client }: StatementRequest,
  open: T | undefined,
  begin: () => T,
): { during: T | undefined; after: T | undefined } {
  const dialect = dialectOf(client);
  let during = open;
  let after = open;
  for (const statement of readSql(sql, dialect.engine)) {
    const control = statement.verb === 'transaction' ? infoOf(statement, dialect).control : undefined;
    if (control?.type === 'begin') {
      during = begin();
      after = during;
    }
    if (control?.type === 'commit' || control?.type === 'rollback') after = control.chain ? begin() : undefined;
  }
  return { during, after };
}
