import type { Statement } from '../../sql/read-sql';
import type { Token } from '../../sql/tokenize';
import { hasKeywords, headOf, keywordAt, readDottedName } from '../../sql/tokens';
import { callsOf, valueOf } from '../plan';
import { doubleQuoted } from '../quote';

/** What SQL does that lasts only until its transaction ends. */
export interface LocalEffects {
  /** Settings that it may set for the transaction. */
  readonly settings: readonly string[];
  /** It may also set some whose names it computes. */
  readonly computedSettings: boolean;
  /** Settings that it sets for the session, or only reads: they may have a value worth keeping. */
  readonly sessionSettings: readonly string[];
  /** Statements that do what a commit would: drop a temporary table, close a cursor. */
  readonly atCommit: readonly string[];
  readonly atEveryCommit: readonly string[];
}

export const NO_LOCAL_EFFECTS: LocalEffects = {
  settings: [],
  computedSettings: false,
  sessionSettings: [],
  atCommit: [],
  atEveryCommit: [],
};

const SPELT_OTHERWISE: Record<string, string> = {
  time: 'timezone',
  session: 'session_authorization',
  authorization: 'session_authorization',
  schema: 'search_path',
  names: 'client_encoding',
  xml: 'xmloption',
};

function settingNamed(spelling: string): string {
  const name = spelling.replaceAll('"', '').toLowerCase();
  return Object.hasOwn(SPELT_OTHERWISE, name) ? (SPELT_OTHERWISE[name] as string) : name;
}

const captured = (source: string, pattern: RegExp): string[] =>
  [...source.matchAll(pattern)].map((match) => match[1] ?? '');

/** Searches a routine's body as plain text, because it may build its SQL in strings. Finding too much does no harm. */
export function localEffectsOfSource(source: string): LocalEffects {
  const named = [
    ...captured(source, /\bset\s+local\s+([\w."]*(?=\s|=))?/gi),
    ...captured(
      source,
      /\bset_config\s*\(\s*(?:'+([\w.]+)'+\s*,(?![^;\n]{0,200}?,\s*false\s*\))|(?!'+[\w.]+'+\s*,))/gi,
    ),
  ];
  const dropped = captured(
    source,
    /\btemp(?:orary)?\s+table\s+(?:if\s+not\s+exists\s+)?(\w+|"[^"]+")[^;]{0,4000}?\bon\s+commit\s+drop\b/gi,
  );
  return {
    settings: named.filter(Boolean).map(settingNamed),
    computedSettings: named.includes(''),
    sessionSettings: captured(source, /\bcurrent_setting\s*\(\s*'([\w.]+)'/gi).map(settingNamed),
    atCommit: dropped.map((name) => `drop table if exists pg_temp.${name}`),
    atEveryCommit: [],
  };
}

function effectsOfSet(tokens: readonly Token[]): LocalEffects {
  const scope = keywordAt(tokens, 1);
  const name = settingNamed(readDottedName(tokens, scope === 'local' || scope === 'session' ? 2 : 1).parts.join('.'));
  return { ...NO_LOCAL_EFFECTS, [scope === 'local' ? 'settings' : 'sessionSettings']: [name] };
}

function effectsOfSetConfig(statement: Statement, bindings: readonly unknown[]): LocalEffects {
  const settings: string[] = [];
  const sessionSettings: string[] = [];
  let computedSettings = false;
  const constant = (argument: Token[] = []): unknown => {
    const [first] = argument;
    const isCast = keywordAt(argument, 1) === ':' && argument.length === 4;
    const isValue = first?.kind === 'string' || first?.kind === 'placeholder' || keywordAt(argument, 0) === 'false';
    return isValue && (argument.length === 1 || isCast) ? valueOf(first, statement, bindings) : undefined;
  };
  for (const { args } of callsOf(statement.tokens, /^set_config$/)) {
    const name = constant(args[0]);
    const forSession = /^(?:false|f|off|no|0)$/i.test(String(constant(args[2])));
    if (typeof name === 'string') (forSession ? sessionSettings : settings).push(name.toLowerCase());
    else computedSettings ||= !forSession;
  }
  return { ...NO_LOCAL_EFFECTS, settings, sessionSettings, computedSettings };
}

function effectsOfTemporaryTable(tokens: readonly Token[]): LocalEffects {
  const afterTable = tokens.findIndex((_, index) => keywordAt(tokens, index) === 'table') + 1;
  const name = readDottedName(tokens, afterTable + (keywordAt(tokens, afterTable) === 'if' ? 3 : 0)).parts.at(-1) ?? '';
  const table = `pg_temp.${doubleQuoted(name)}`;
  if (hasKeywords(tokens, 'on', 'commit', 'drop'))
    return { ...NO_LOCAL_EFFECTS, atCommit: [`drop table if exists ${table}`] };
  if (hasKeywords(tokens, 'on', 'commit', 'delete'))
    return { ...NO_LOCAL_EFFECTS, atEveryCommit: [`delete from ${table}`] };
  return NO_LOCAL_EFFECTS;
}

export function localEffectsOf(statement: Statement, bindings: readonly unknown[]): LocalEffects {
  const { tokens, text, verb } = statement;
  if (verb === 'schema')
    return /^create (?:\S+ )?temp/.test(headOf(tokens, 3)) ? effectsOfTemporaryTable(tokens) : NO_LOCAL_EFFECTS;
  switch (keywordAt(tokens, 0)) {
    case 'set':
    case 'reset':
      return effectsOfSet(tokens);
    case 'do':
      return localEffectsOfSource(text);
    case 'declare':
      if (hasKeywords(tokens, 'with', 'hold')) return NO_LOCAL_EFFECTS;
      return { ...NO_LOCAL_EFFECTS, atCommit: [`close ${doubleQuoted(tokens[1]?.value ?? '')}`] };
    default:
      return /set_config/i.test(text) ? effectsOfSetConfig(statement, bindings) : NO_LOCAL_EFFECTS;
  }
}
