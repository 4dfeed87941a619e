import type { Statement } from '../../sql/read-sql';
import { headOf, isIdentifier } from '../../sql/tokens';
import {
  type AdvisoryLock,
  callsOf,
  commonPlan,
  type Control,
  type Difference,
  modesIn,
  needsRealCommit,
  type Plan,
  UNKNOWN_CONTROL,
} from '../plan';
import { assignmentsOf } from './assignments';

const BEGIN = /^(?:begin(?: work)?|start transaction(?:(?: ,)? (?:with consistent snapshot|read (?:only|write)))*)$/;
const SET_MODES =
  /^set( session| local)? transaction(?:(?: ,)? (?:isolation level (?:serializable|repeatable read|read (?:un)?committed)|read (?:only|write)))+$/;
const END = /^(commit|rollback)(?: work)?( and chain| and no chain)?(?: no release)?$/;
const SAVEPOINT = /^(?:(savepoint)|(release) savepoint|rollback(?: work)? to(?: savepoint)?) \S+$/;

/** The statements that the manuals of MySQL 8 and MariaDB list as causing an implicit commit. */
const IMPLICIT_COMMIT = new RegExp(
  `^(?:${[
    'alter|rename|truncate|grant|revoke|flush|optimize|repair|check|install|uninstall|shutdown|backup|change|stop|purge|clone|import',
    'create(?! (?:or replace )?temporary table)',
    'drop(?! temporary| prepare)',
    'lock (?:tables?|instance)',
    'analyze (?:no_write_to_binlog |local )?tables?',
    '(?:cache|load) index',
    'reset(?! persist)',
    'start(?! transaction)',
    'set (?:password|default role)',
  ].join('|')})(?: |$)`,
);

export const COMMITS: Difference = {
  code: 'KNEX_SANDBOX_IMPLICIT_COMMIT',
  what: "MySQL commits the open transaction for this statement, which would keep the test's rows for good. It was not run.",
};

function controlOf({ tokens }: Statement): Control | undefined {
  const words = headOf(tokens, 16);
  const last = tokens.at(-1);
  if (BEGIN.test(words)) return { type: 'begin', modes: modesIn(words), command: 'BEGIN' };
  let match = END.exec(words);
  if (match) return { type: match[1] as 'commit' | 'rollback', chain: match[2] === ' and chain' };
  if ((match = SAVEPOINT.exec(words)) && isIdentifier(last)) {
    return { type: match[1] ? 'savepoint' : match[2] ? 'release' : 'rollbackTo', name: last.value.toLowerCase() };
  }
  if ((match = SET_MODES.exec(words))) return { type: 'modes', modes: modesIn(words), lasting: Boolean(match[1]) };
  const [only, ...others] = assignmentsOf(tokens);
  if (only?.name === 'autocommit' && only.kind === 'session' && others.length === 0 && only.value.length === 1) {
    const value = last?.value.toLowerCase() ?? '';
    if (/^(?:[01]|on|off|true|false|default)$/.test(value))
      return { type: 'autocommit', on: !/^(?:0|off|false)$/.test(value) };
  }
  return undefined;
}

function refusalOf({ tokens, verb }: Statement): Difference | undefined {
  if (IMPLICIT_COMMIT.test(headOf(tokens, 6))) return COMMITS;
  const assignments = assignmentsOf(tokens);
  if (assignments.some(({ kind }) => kind === 'global')) {
    return needsRealCommit('No rollback undoes a change to a global variable, so it was not sent.');
  }
  const setsAutocommit = assignments.some(({ kind, name }) => kind === 'session' && name === 'autocommit');
  return verb === 'transaction' || setsAutocommit ? UNKNOWN_CONTROL : undefined;
}

function advisoryLocksOf({ tokens }: Statement): AdvisoryLock[] {
  return callsOf(tokens, /^(?:get_lock|is_free_lock|release_lock|release_all_locks)$/).map(({ name, args }) => ({
    action: name === 'release_all_locks' ? 'freeAll' : name === 'release_lock' ? 'free' : 'try',
    endsWithTransaction: name === 'is_free_lock',
    key: args[0] ?? [],
  }));
}

export function planMysql(statement: Statement): Plan {
  const plan = commonPlan(statement, /^(?:get_lock|is_free_lock|is_used_lock|release_lock|release_all_locks)$/);
  const control = controlOf(statement);
  if (control) return { ...plan, control };
  return { ...plan, refusal: refusalOf(statement), advisoryLocks: advisoryLocksOf(statement) };
}
