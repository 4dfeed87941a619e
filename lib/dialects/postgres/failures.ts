import type { Statement } from '../../sql/read-sql';
import { keywordAt } from '../../sql/tokens';
import { Refusal } from '../common/dialect';
import { needsRealCommit } from '../common/statement-info';
import { isServerError, type ServerError } from './pg-types';

function isDueToScope({ code, routine }: ServerError, { tokens }: Statement, isAutocommit: boolean): boolean {
  switch (code) {
    // A new enum value is used before its commit.
    case '55P04':
      return true;
    // It cannot run in a transaction block, or under a savepoint.
    case '25001':
      return isAutocommit || routine === 'ExportSnapshot';
    // A routine commits, which only procedures and DO blocks ever may.
    case '2D000':
      return isAutocommit && /^(?:call|do)$/.test(keywordAt(tokens, 0));
    default:
      return false;
  }
}

/** What to throw for a failed statement. `script` is the text that it was cut from, if any. */
export function failureOf(
  error: unknown,
  statement: Statement,
  isAutocommit: boolean,
  script: string | undefined,
): unknown {
  if (!isServerError(error)) return error;
  if (script && error.position) {
    // The server counts characters, not UTF-16 units.
    error.position = String(Number(error.position) + [...script.slice(0, statement.tokens[0]?.start)].length);
  }
  if (!isDueToScope(error, statement, isAutocommit)) return error;
  const why = `PostgreSQL refuses this inside the scope's transaction: ${error.message}.`;
  return new Refusal(needsRealCommit(why), { cause: error });
}
