import type { SandboxErrorCode } from '../../support/errors';
import type { Statement } from '../../sql/read-sql';
import type { Token } from '../../sql/tokenize';
import { argumentsAt, hasKeywords, keywordAt } from '../../sql/tokens';

export interface Modes {
  readOnly?: boolean;
  /** Reads see the database as it was when the transaction began: repeatable read, or stricter. */
  snapshot?: boolean;
}

/** Transaction control, which we carry out ourselves and never send. */
export type Control =
  | { type: 'begin'; modes: Modes; command: string }
  | { type: 'commit' | 'rollback'; chain: boolean }
  | { type: 'savepoint' | 'release' | 'rollbackTo'; name: string }
  | { type: 'modes'; modes: Modes; lasting: boolean }
  | { type: 'autocommit'; on: boolean };

/** How a statement in a scope differs from the same one with real commits. */
export interface Difference {
  code: SandboxErrorCode;
  what: string;
  /** By default, to run the test under `withRestore`. */
  remedy?: string;
}

export interface AdvisoryLock {
  action: 'take' | 'try' | 'free' | 'freeAll';
  endsWithTransaction: boolean;
  /** The arguments that name the lock. */
  key: readonly Token[];
}

/** What a statement means for a shared connection. */
export interface StatementInfo {
  readonly statement: Statement;
  /** Whether a rollback would undo something: `session` state such as settings, or `data`. */
  readonly changes: 'nothing' | 'session' | 'maybe' | 'data';
  /** The functions and procedures called, other than well-known ones. */
  readonly routines: readonly string[];
  readonly locksRows: boolean;
  /** `skip locked` or `nowait`: the result depends on the locks of others. */
  readonly avoidsLocks: boolean;
  readonly advisoryLocks: readonly AdvisoryLock[];
  readonly control?: Control;
  /** Certain, so the statement is not sent. */
  readonly refusal?: Difference;
  /** The engine commits an open transaction first. That is imitated if it has written nothing, and else this is the refusal. */
  readonly commitsFirst?: Difference;
  /** Possible. */
  readonly caution?: Difference;
}

/** Keywords that a parenthesis may follow, and built-in functions that change nothing. */
const HARMLESS = new Set(
  `all and any array as between by case cube distinct else except exists filter from group having ilike in intersect is
  join lateral like limit match against materialized not offset on or over rollup row select set sets some then union
  using values when where with within index key
  abs age array_agg array_length array_to_string avg bool_and bool_or cardinality cast ceil ceiling char char_length
  coalesce concat concat_ws convert count current_database current_schema current_setting current_timestamp database
  date date_add date_format date_part date_sub date_trunc datediff datetime day decimal dense_rank extract
  first_value floor generate_series greatest group_concat hashtext hex if ifnull iif instr json_agg json_array
  json_arrayagg json_build_object json_contains json_each json_extract json_group_array json_object json_unquote
  jsonb_agg jsonb_array_elements jsonb_build_object jsonb_path_query jsonb_path_query_first julianday lag
  last_insert_id last_insert_rowid last_value lead least left length lower lpad ltrim max md5 min mod month now nullif
  numeric pg_backend_pid pg_sleep plainto_tsquery position power rand random rank replace right round row_number
  row_to_json rpad rtrim sleep split_part sqrt strftime string_agg substr substring sum time timestamp to_char to_date
  to_json to_jsonb to_timestamp to_tsquery to_tsvector trim typeof unnest upper varchar version year`.split(/\s+/),
);

export interface FunctionCall {
  name: string;
  readonly args: Token[][];
}

/** The calls of functions whose names match. */
export function callsOf(tokens: readonly Token[], name: RegExp): FunctionCall[] {
  return tokens.flatMap((token, index) =>
    keywordAt(tokens, index + 1) === '(' && token.kind !== 'string' && name.test(token.value)
      ? [{ name: token.value, args: argumentsAt(tokens, index + 1) }]
      : [],
  );
}

/** The value of a string literal or a placeholder. Placeholders are `$n`, or `?` counted from the left. */
export function valueOf(token: Token | undefined, statement: Statement, bindings: readonly unknown[]): unknown {
  if (token?.kind !== 'placeholder') return token?.value;
  if (token.value !== '?') return bindings[Number(token.value.slice(1)) - 1];
  return bindings[statement.tokens.filter(({ kind, start }) => kind === 'placeholder' && start < token.start).length];
}

/** The part of a info that is the same on every engine. `sessionRoutines` are functions that change no data. */
export function commonInfo(statement: Statement, sessionRoutines?: RegExp): StatementInfo {
  const { tokens, verb, written } = statement;
  const called = tokens
    .filter(
      ({ kind, value }, index) =>
        (kind === 'name' || (kind === 'word' && !HARMLESS.has(value))) &&
        keywordAt(tokens, index + 1) === '(' &&
        keywordAt(tokens, index - 1) !== 'into',
    )
    .map(({ value }) => value);
  const routines = called.filter((name) => !sessionRoutines?.test(name));
  const has = (...keywords: string[]): boolean => hasKeywords(tokens, ...keywords);

  let changes: StatementInfo['changes'] = 'data';
  if (verb === 'select' && written.length === 0) {
    changes = routines.length > 0 ? 'maybe' : called.length > 0 ? 'session' : 'nothing';
  } else if (verb === 'other') {
    const first = keywordAt(tokens, 0);
    if (/^(?:show|describe|desc)$/.test(first) || (first === 'explain' && !has('analyze'))) changes = 'nothing';
    else
      changes = /^(?:set|reset|use|pragma|lock|declare|fetch|move|close|prepare|deallocate)$/.test(first)
        ? 'session'
        : 'maybe';
  }
  return {
    statement,
    changes,
    routines,
    locksRows:
      has('for', 'update') ||
      has('for', 'share') ||
      has('no', 'key', 'update') ||
      has('key', 'share') ||
      has('share', 'mode') ||
      keywordAt(tokens, 0) === 'lock',
    avoidsLocks: has('skip', 'locked') || has('nowait'),
    advisoryLocks: [],
  };
}

/** The modes named in a `begin`, `start transaction` or `set transaction`. */
export function modesIn(words: string): Modes {
  const modes: Modes = {};
  if (/\bread (?:only|write)\b/.test(words)) modes.readOnly = /\bread only\b/.test(words);
  if (/\bisolation level\b/.test(words)) modes.snapshot = /\b(?:serializable|repeatable read)\b/.test(words);
  return modes;
}

export const UNKNOWN_CONTROL: Difference = {
  code: 'KNEX_SANDBOX_NEEDS_REAL_COMMIT',
  what: 'This transaction control is misspelt, or cannot be imitated inside a transaction, so it was not sent.',
};

export function needsRealCommit(why: string): Difference {
  return { code: 'KNEX_SANDBOX_NEEDS_REAL_COMMIT', what: why };
}
