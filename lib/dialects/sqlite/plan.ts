import type { Statement } from '../../sql/read-sql';
import { headOf, keywordAt } from '../../sql/tokens';
import { commonPlan, type Control, type Plan, UNKNOWN_CONTROL } from '../plan';

// A name after TRANSACTION is accepted and means nothing.
const BEGIN = /^begin(?: deferred| immediate| exclusive)?(?: transaction(?: \S+)?)?$/;
const END = /^(commit|end|rollback)(?: transaction(?: \S+)?)?$/;
const SAVEPOINT = /^(?:(savepoint)|(release)(?: savepoint)?|rollback(?: transaction(?: \S+)?)? to(?: savepoint)?) \S+$/;

/** Settings of the connection that change what statements do, and that no rollback puts back. */
export const LASTING_PRAGMAS =
  /^(?:query_only|recursive_triggers|ignore_check_constraints|legacy_alter_table|reverse_unordered_selects|writable_schema)$/;

export interface Pragma {
  name: string;
  /** Absent where the pragma is only read. */
  value?: string;
}

export function pragmaOf({ tokens }: Statement): Pragma | undefined {
  if (keywordAt(tokens, 0) !== 'pragma') return undefined;
  const at = keywordAt(tokens, 2) === '.' ? 3 : 1;
  return { name: tokens[at]?.value.toLowerCase() ?? '', value: tokens[at + 2]?.value.toLowerCase() };
}

export function isOn(value: string): boolean {
  return /^(?:on|yes|true|0*[1-9]\d*)$/.test(value);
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
  // A select cannot write here, and only these pragmas live in the database file.
  const pragma = pragmaOf(statement);
  const stored = pragma?.value !== undefined && /^(?:user_version|application_id)$/.test(pragma.name);
  if (stored) return { ...plan, changes: 'data' };
  return pragma || statement.verb === 'select' ? { ...plan, changes: 'nothing' } : plan;
}
