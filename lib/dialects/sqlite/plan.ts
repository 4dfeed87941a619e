import type { Statement } from '../../sql/read-sql';
import { headOf, keywordAt } from '../../sql/tokens';
import { commonPlan, type Control, needsRealCommit, type Plan, UNKNOWN_CONTROL } from '../plan';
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

export function planSqlite(statement: Statement): Plan {
  const plan = commonPlan(statement);
  const control = controlOf(statement);
  if (control) return { ...plan, control };
  if (/^(?:begin|commit|end|rollback|savepoint|release)$/.test(keywordAt(statement.tokens, 0)))
    return { ...plan, refusal: UNKNOWN_CONTROL };
  if (statement.text === BACKUP)
    return { ...plan, refusal: needsRealCommit('SQLite cannot back up a database whose transaction has written.') };
  const pragma = pragmaOf(statement);
  if (pragma?.kind === 'stored' && pragma.value !== undefined) return { ...plan, changes: 'data' };
  // A select cannot write here, and no rollback undoes an attachment.
  return pragma || statement.verb === 'select' || attaches(statement) ? { ...plan, changes: 'nothing' } : plan;
}
