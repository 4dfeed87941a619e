import type { Statement } from '../../sql/read-sql';
import { headOf, isIdentifier } from '../../sql/tokens';
import type { Fault } from '../common/driver';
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

const MODE =
  '(?: ,)? (?:isolation level (?:serializable|repeatable read|read (?:un)?committed)|read (?:only|write)|(?:not )?deferrable)';
const BEGIN = new RegExp(`^(?:begin(?: work| transaction)?|start transaction)(?:${MODE})*$`);
const SET_MODES = new RegExp(`^set(?: local| session)?( session characteristics as)? transaction(?:${MODE})+$`);
const END = /^(commit|end|rollback|abort)(?: work| transaction)?(?: and( no)? chain)?$/;
const SAVEPOINT = /^(?:(savepoint)|(release)(?: savepoint)?|rollback(?: work| transaction)? to(?: savepoint)?) \S+$/;
const MODE_SETTING =
  /^(?:set(?: (local)| session)?|reset) (default_)?transaction_(isolation|read_only|deferrable)(?: (?:=|to) \S+)?$/;
const SESSION_ROUTINES = /^(?:set_config|pg_(?:try_)?advisory_\w+|pg_notify)$/;
const READS_ISOLATION = /^transaction_isolation$/;

export const NOTIFY: Difference = {
  code: 'KNEX_SANDBOX_NOTIFY',
  what: 'LISTEN and NOTIFY, also in a trigger or a function, take effect on commit, and a scope never commits: no notification is delivered.',
};

export function outsideBlock(command: string): Fault {
  return { code: '25P01', message: `${command} can only be used in transaction blocks` };
}

function controlOf({ tokens }: Statement): Control | undefined {
  const words = headOf(tokens, 24);
  const last = tokens.at(-1);
  if (BEGIN.test(words))
    return { type: 'begin', modes: modesIn(words), command: words.startsWith('start') ? 'START' : 'BEGIN' };
  const end = END.exec(words);
  if (end) {
    const type = end[1] === 'commit' || end[1] === 'end' ? 'commit' : 'rollback';
    return { type, chain: words.endsWith('chain') && !end[2] };
  }
  const savepoint = SAVEPOINT.exec(words);
  if (savepoint && isIdentifier(last)) {
    return { type: savepoint[1] ? 'savepoint' : savepoint[2] ? 'release' : 'rollbackTo', name: last.value };
  }
  const setModes = SET_MODES.exec(words);
  if (setModes) return { type: 'modes', modes: modesIn(words), lasting: Boolean(setModes[1]) };
  const modeSetting = MODE_SETTING.exec(words);
  if (modeSetting) {
    const [, local, lasting, setting] = modeSetting;
    const value = last?.value.toLowerCase() ?? '';
    const readOnly = setting === 'read_only' ? `read ${/^(?:on|t|true|y|yes|1)$/.test(value) ? 'only' : 'write'}` : '';
    // A default that ends with its transaction applies to none.
    const modes = local && lasting ? {} : modesIn(setting === 'isolation' ? `isolation level ${value}` : readOnly);
    return { type: 'modes', modes, lasting: Boolean(lasting) };
  }
  return undefined;
}

function advisoryLocksOf({ tokens }: Statement): AdvisoryLock[] {
  return callsOf(tokens, /^pg_(?:try_)?advisory_/).map(({ name, args }) => ({
    action: name.endsWith('_all')
      ? 'freeAll'
      : name.includes('unlock')
        ? 'free'
        : name.includes('try')
          ? 'try'
          : 'take',
    endsWithTransaction: name.includes('xact'),
    key: args.flat(),
  }));
}

function cautionOf({ tokens, verb }: Statement, head: string): Difference | undefined {
  if (/^(?:notify|listen) /.test(head) || (verb !== 'schema' && callsOf(tokens, /^pg_notify$/).length > 0))
    return NOTIFY;
  if (verb !== 'schema' && callsOf(tokens, /^dblink_exec$/).length > 0)
    return needsRealCommit('dblink runs this on a connection of its own, where it really commits.');
  if (
    /^show transaction isolation/.test(head) ||
    (verb !== 'schema' && tokens.some(({ value }) => READS_ISOLATION.test(value)))
  ) {
    return {
      code: 'KNEX_SANDBOX_ISOLATION_LEVEL',
      what: "This reads the isolation level of the scope's transaction, whichever level the application asked for.",
    };
  }
  return undefined;
}

export function describePostgres(statement: Statement): StatementInfo {
  const info = commonInfo(statement, SESSION_ROUTINES);
  const head = headOf(statement.tokens, 4);
  const control = controlOf(statement);
  if (control) return { ...info, control };
  if (/^(?:prepare transaction|(?:commit|rollback) prepared) _$/.test(head)) {
    return {
      ...info,
      refusal: needsRealCommit("Two-phase commit would end the scope's transaction, so it was not sent."),
    };
  }
  if (statement.verb === 'transaction') return { ...info, refusal: UNKNOWN_CONTROL };
  return { ...info, advisoryLocks: advisoryLocksOf(statement), caution: cautionOf(statement, head) };
}
