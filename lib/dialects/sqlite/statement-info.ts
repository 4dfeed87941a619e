import type { Statement } from '../../sql/read-sql';
import { headOf, keywordAt } from '../../sql/tokens';
import {
  commonInfo,
  type Control,
  needsRealCommit,
  type StatementInfo,
  UNKNOWN_CONTROL,
} from '../common/statement-info';
import { pragmaOf } from './pragmas';

// A name after TRANSACTION is accepted and means nothing.
const BEGIN = /^begin(?: deferred| immediate| exclusive)?(?: transaction(?: \S+)?)?$/;
const END = /^(commit|end|rollback)(?: transaction(?: \S+)?)?$/;
const SAVEPOINT = /^(?:(savepoint)|(release)(?: savepoint)?|rollback(?: transaction(?: \S+)?)? to(?: savepoint)?) \S+$/;

/** Stands for the drivers' `backup`, which has no SQL. */
export const BACKUP = 'backup';

export function attaches({ tokens }: Statement): boolean {
  return /^(?:at|de)tach$/.test(keywordAt(tokens, 0));
}

function controlOf({ tokens }: Statement): Control | undefined {
  const words = headOf(tokens, 8);
  if (BEGIN.test(words)) return { type: 'begin', modes: {}, command: 'BEGIN' };
  let match = END.exec(words);
  if (match) return { type: match[1] === 'rollback' ? 'rollback' : 'commit', chain: false };
  if (!(match = SAVEPOINT.exec(words))) return undefined;
  return {
    type: match[1] ? 'savepoint' : match[2] ? 'release' : 'rollbackTo',
    name: tokens.at(-1)?.value.toLowerCase() ?? '',
  };
}

export function describeSqlite(statement: Statement): StatementInfo {
  const info = commonInfo(statement);
  const control = controlOf(statement);
  if (control) return { ...info, control };
  if (/^(?:begin|commit|end|rollback|savepoint|release)$/.test(keywordAt(statement.tokens, 0)))
    return { ...info, refusal: UNKNOWN_CONTROL };
  if (statement.text === BACKUP)
    return { ...info, refusal: needsRealCommit('SQLite cannot back up a database whose transaction has written.') };
  const pragma = pragmaOf(statement);
  if (pragma?.kind === 'stored' && pragma.value !== undefined) return { ...info, changes: 'data' };
  // A select cannot write here, and no rollback undoes an attachment.
  return pragma || statement.verb === 'select' || attaches(statement) ? { ...info, changes: 'nothing' } : info;
}
