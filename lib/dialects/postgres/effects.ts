import type { Statement } from '../../sql/read-sql';
import type { Token } from '../../sql/tokenize';
import { hasKeywords, keywordAt, keywordsAt, readDottedName, wordSet } from '../../sql/tokens';
import { callsOf, valueOf } from '../common/statement-info';

/** A name that is computed, so that the text does not tell it. */
export const COMPUTED = '';

/** Something that SQL may do, which a commit would end, deliver or check, or which outlives a rollback. */
export interface Effect {
  readonly kind:
    | 'localSetting'
    | 'sessionSetting'
    | 'dropOnCommit'
    | 'emptyOnCommit'
    | 'cursor'
    | 'constraintModes'
    | 'notify'
    | 'setval'
    | 'sessionLock'
    | 'schemaChange'
    | 'dynamicSql';
  /** Of the setting or the table. */
  readonly name?: string;
}

export const NO_EFFECTS: readonly Effect[] = [];

export function has(effects: readonly Effect[], kind: Effect['kind']): boolean {
  return effects.some((effect) => effect.kind === kind);
}

export function namesOf(effects: readonly Effect[], kind: Effect['kind']): string[] {
  return effects.filter((effect) => effect.kind === kind).map(({ name }) => name ?? COMPUTED);
}

const UTILITIES = wordSet('set reset declare');
const NOTABLE_ROUTINES = /^(?:set_config|setval|pg_notify|pg_(?:try_)?advisory_lock(?:_shared)?)$/;
const MENTIONS_NOTABLE_ROUTINE = /set_config|setval|advisory_lock/i;
/** SET has a syntax of its own for these. */
const SPELT_OTHERWISE = new Map([
  ['role', 'role'],
  ['all', 'all'],
  ['time', 'timezone'],
  ['session', 'session_authorization'],
  ['authorization', 'session_authorization'],
  ['schema', 'search_path'],
  ['names', 'client_encoding'],
  ['xml', 'xmloption'],
]);

type Evaluate = (token: Token) => unknown;

function effectOfSet(tokens: readonly Token[]): Effect {
  const scope = keywordAt(tokens, 1);
  if (scope === 'constraints') return { kind: 'constraintModes' };
  const { parts, next } = readDottedName(tokens, scope === 'local' || scope === 'session' ? 2 : 1);
  const spelling = parts.join('.').toLowerCase();
  const isWhole = keywordAt(tokens, 0) === 'reset' || /^(?:=|to|from)$/.test(keywordAt(tokens, next));
  const name = SPELT_OTHERWISE.get(spelling) ?? (isWhole ? spelling : COMPUTED);
  return { kind: scope === 'local' ? 'localSetting' : 'sessionSetting', name };
}

function effectOfCreate(tokens: readonly Token[]): Effect[] {
  const drops = hasKeywords(tokens, 'on', 'commit', 'drop');
  if (!drops && !hasKeywords(tokens, 'on', 'commit', 'delete')) return [];
  const afterTable = tokens.findIndex((_, index) => keywordAt(tokens, index) === 'table') + 1;
  const { parts, next } = readDottedName(tokens, afterTable + (keywordAt(tokens, afterTable) === 'if' ? 3 : 0));
  const isWhole = afterTable > 0 && /^(?:\(|as|of|on)$/.test(keywordAt(tokens, next));
  return [{ kind: drops ? 'dropOnCommit' : 'emptyOnCommit', name: isWhole ? parts.at(-1) : COMPUTED }];
}

function effectsOfCommand(tokens: readonly Token[]): Effect[] {
  switch (keywordAt(tokens, 0)) {
    case 'set':
    case 'reset':
      return [effectOfSet(tokens)];
    case 'declare':
      return hasKeywords(tokens, 'cursor') ? [{ kind: 'cursor' }] : [];
    case 'open':
      return [{ kind: 'cursor' }];
    case 'notify':
      return [{ kind: 'notify' }];
    case 'alter':
    case 'drop':
      return [{ kind: 'schemaChange' }];
    case 'create':
      return [{ kind: 'schemaChange' }, ...effectOfCreate(tokens)];
    default:
      // The end of a CREATE TABLE that is put together from several strings.
      return effectOfCreate(tokens);
  }
}

function effectsOfCalls(tokens: readonly Token[], evaluate: Evaluate): Effect[] {
  const constant = (argument: Token[] = []): unknown => {
    const [first] = argument;
    const isAlone = argument.length === 1 || (argument.length === 4 && keywordsAt(argument, 1, ':', ':'));
    if (!first || !isAlone) return undefined;
    return first.kind === 'string' || keywordAt(argument, 0) === 'false' ? first.value : evaluate(first);
  };
  return callsOf(tokens, NOTABLE_ROUTINES).map(({ name: routine, args }) => {
    if (routine !== 'set_config')
      return { kind: routine === 'setval' ? 'setval' : routine === 'pg_notify' ? 'notify' : 'sessionLock' };
    const name = constant(args[0]);
    return {
      kind: /^(?:f|false|off|n|no|0)$/i.test(String(constant(args[2]))) ? 'sessionSetting' : 'localSetting',
      name: typeof name === 'string' && args.length > 1 ? name.toLowerCase() : COMPUTED,
    };
  });
}

export function effectsOfCommands(commands: readonly Token[][]): Effect[] {
  return commands.flatMap((tokens) => [
    ...effectsOfCommand(tokens),
    ...effectsOfCalls(tokens, () => undefined),
    ...(hasKeywords(tokens, 'execute') ? [{ kind: 'dynamicSql' } as const] : []),
  ]);
}

/** What the statement's own text does, without the routines and triggers that it sets off. */
export function effectsOfStatement(statement: Statement, bindings: readonly unknown[]): readonly Effect[] {
  const { tokens, text, verb } = statement;
  const first = keywordAt(tokens, 0);
  if (verb === 'schema') return [{ kind: 'schemaChange' }, ...effectOfCreate(tokens)];
  if (UTILITIES.has(first)) return effectsOfCommand(tokens);
  if (first === 'prepare' || !MENTIONS_NOTABLE_ROUTINE.test(text)) return NO_EFFECTS;
  const bound: Evaluate = (token) => (token.kind === 'placeholder' ? valueOf(token, statement, bindings) : undefined);
  // The info has a caution for a statement's own NOTIFY.
  return effectsOfCalls(tokens, bound).filter(({ kind }) => kind !== 'notify');
}
