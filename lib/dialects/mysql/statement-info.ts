import type { Statement } from '../../sql/read-sql';
import { headOf, isIdentifier, keywordAt } from '../../sql/tokens';
import {
  type AdvisoryLock,
  callsOf,
  commonInfo,
  type Control,
  type Difference,
  modesIn,
  needsRealCommit,
  type StatementInfo,
  UNKNOWN_CONTROL,
} from '../common/statement-info';
import { assignmentsOf } from './assignments';
import { truncatedName } from './truncation';

const BEGIN = /^(?:begin(?: work)?|start transaction(?:(?: ,)? (?:with consistent snapshot|read (?:only|write)))*)$/;
const SET_MODES =
  /^set( session| local)? transaction(?:(?: ,)? (?:isolation level (?:serializable|repeatable read|read (?:un)?committed)|read (?:only|write)))+$/;
const END = /^(commit|rollback)(?: work)?( and chain| and no chain)?(?: no release)?$/;
const SAVEPOINT = /^(?:(savepoint)|(release) savepoint|rollback(?: work)? to(?: savepoint)?) \S+$/;
const CONTROL_VARIABLE = /^(?:autocommit|completion_type|(?:tx|transaction)_read_only)$/;

/** The statements that the manuals of MySQL 8 and MariaDB list as causing an implicit commit. */
const IMPLICIT_COMMIT = new RegExp(
  `^(?:${[
    'alter|rename|truncate|grant|revoke|flush|optimize|repair|check|install|uninstall|shutdown|restart|backup|change|stop|purge|clone|import',
    'create(?! (?:or replace )?temporary table)',
    'drop(?! temporary| prepare)',
    'lock (?:tables?|instance)',
    'analyze (?:no_write_to_binlog |local )?tables?',
    '(?:cache|load) index',
    'reset',
    'start(?! transaction)',
    'set (?:password|default role)',
  ].join('|')})(?: |$)`,
);

export const COMMITS: Difference = {
  code: 'KNEX_SANDBOX_IMPLICIT_COMMIT',
  what: "MySQL commits the open transaction for this statement, which would keep the test's rows for good. It was not run.",
};

const TRUNCATE_COMMITS: Difference = {
  code: 'KNEX_SANDBOX_IMPLICIT_COMMIT',
  what: "MySQL commits the application's transaction for a TRUNCATE, with all that it has written so far. It was not run.",
  remedy: 'Truncate outside the transaction, use del(), or run this test under withRestore().',
};

/** Stands for the drivers' `changeUser`, which has no SQL. */
export const CHANGE_USER = 'change user';

export function makesTemporaryTable({ verb, tokens }: Statement): boolean {
  return verb === 'schema' && /^create (?:or replace )?temporary/.test(headOf(tokens, 4));
}

/** The statement asks about the one before it, so that none of ours may come between the two. */
export function readsDiagnostics({ routines }: StatementInfo): boolean {
  return routines.includes('row_count') || routines.includes('found_rows');
}

/** Transaction control that is spelt as an assignment. */
function controlBySetting({ tokens }: Statement): Control | undefined {
  const [only, ...others] = assignmentsOf(tokens);
  if (only?.kind !== 'session' || others.length > 0 || only.value.length !== 1) return undefined;
  const value = only.value[0]?.value.toLowerCase() ?? '';
  const on = /^(?:1|on|true)$/.test(value);
  const isSwitch = on || /^(?:0|off|false|default)$/.test(value);
  // `@@name`, with no scope, is for the next transaction alone.
  const lasting = keywordAt(tokens, 1) !== '@' || keywordAt(tokens, 4) === '.';
  if (only.name === 'autocommit' && isSwitch) return { type: 'autocommit', on: on || value === 'default' };
  if (/^(?:tx|transaction)_read_only$/.test(only.name) && isSwitch)
    return { type: 'modes', modes: { readOnly: on }, lasting };
  if (/^(?:tx|transaction)_isolation$/.test(only.name) && !lasting)
    return { type: 'modes', modes: modesIn(`isolation level ${value.replace('-', ' ')}`), lasting };
  return undefined;
}

function controlOf(statement: Statement): Control | undefined {
  const { tokens } = statement;
  const words = headOf(tokens, 16);
  const last = tokens.at(-1);
  if (BEGIN.test(words)) return { type: 'begin', modes: modesIn(words), command: 'BEGIN' };
  const end = END.exec(words);
  if (end) return { type: end[1] as 'commit' | 'rollback', chain: end[2] === ' and chain' };
  const savepoint = SAVEPOINT.exec(words);
  // Under ANSI_QUOTES, what reads as a string in double quotes is a name.
  if (savepoint && last && (isIdentifier(last) || statement.text.endsWith('"'))) {
    return {
      type: savepoint[1] ? 'savepoint' : savepoint[2] ? 'release' : 'rollbackTo',
      name: last.value.toLowerCase(),
    };
  }
  const modes = SET_MODES.exec(words);
  if (modes) return { type: 'modes', modes: modesIn(words), lasting: Boolean(modes[1]) };
  return controlBySetting(statement);
}

function refusalOf({ tokens, verb }: Statement): Difference | undefined {
  if (headOf(tokens, 2) === CHANGE_USER)
    return needsRealCommit("changeUser() would end the scope's transaction, so it was not sent.");
  if (headOf(tokens, 2) === 'xa recover') return undefined;
  if (IMPLICIT_COMMIT.test(headOf(tokens, 6))) return COMMITS;
  const assignments = assignmentsOf(tokens);
  if (assignments.some(({ kind }) => kind === 'global')) {
    return needsRealCommit('No rollback undoes a change to a global variable, so it was not sent.');
  }
  const setsControl = assignments.some(({ kind, name }) => kind === 'session' && CONTROL_VARIABLE.test(name));
  return verb === 'transaction' || setsControl ? UNKNOWN_CONTROL : undefined;
}

function advisoryLocksOf({ tokens }: Statement): AdvisoryLock[] {
  return callsOf(tokens, /^(?:get_lock|is_free_lock|release_lock|release_all_locks)$/).map(({ name, args }) => ({
    action: name === 'release_all_locks' ? 'freeAll' : name === 'release_lock' ? 'free' : 'try',
    endsWithTransaction: name === 'is_free_lock',
    key: args[0] ?? [],
  }));
}

export function describeMysql(statement: Statement): StatementInfo {
  const info = commonInfo(statement, /^(?:get_lock|is_free_lock|is_used_lock|release_lock|release_all_locks)$/);
  const control = controlOf(statement);
  if (control) return { ...info, control };
  if (truncatedName(statement)) return { ...info, commitsFirst: TRUNCATE_COMMITS };
  return { ...info, refusal: refusalOf(statement), advisoryLocks: advisoryLocksOf(statement) };
}
