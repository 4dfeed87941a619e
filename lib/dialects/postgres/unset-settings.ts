import { readSql, type Statement } from '../../sql/read-sql';
import { argumentsAt, keywordAt } from '../../sql/tokens';
import { type Replacement, replaceTokens } from '../common/replace-tokens';
import type { SessionState } from '../common/session-state';
import { valueOf } from '../common/statement-info';
import type { PostgresProfile } from './profile';

const defined = new WeakMap<object, Set<string>>();

/** The custom settings that a connection has had: the real one, or a session's. No rollback makes one unknown again. */
export function customSettingsOf(connection: object): Set<string> {
  const names = defined.get(connection) ?? new Set<string>();
  defined.set(connection, names);
  return names;
}

/**
 * Makes `current_setting` treat a custom setting as unknown for a session that has never had it. The connection would
 * answer with an empty string. `undefined` if the statement reads no such setting.
 */
export function withUnsetSettings(
  statement: Statement,
  bindings: readonly unknown[],
  session: SessionState,
  custom: ReadonlySet<string>,
): Statement | undefined {
  const { tokens, text } = statement;
  const offset = tokens[0]?.start ?? 0;
  const replacements = tokens.flatMap(({ start }, index): Replacement[] => {
    if (keywordAt(tokens, index) !== 'current_setting' || keywordAt(tokens, index + 1) !== '(') return [];
    const [[named, more] = [], missingOk] = argumentsAt(tokens, index + 1);
    const close = tokens[index + (missingOk ? 5 : 3)];
    if (!named || more || close?.value !== ')' || keywordAt(tokens, index - 1) === '.') return [];
    const name = String(valueOf(named, statement, bindings)).toLowerCase();
    const isOwn =
      customSettingsOf(session.connection).has(name) || (session.profile as PostgresProfile).settings.has(name);
    if (isOwn || !custom.has(name)) return [];
    const [before, after] = [
      text.slice(start - offset, named.end - offset),
      text.slice(named.end - offset, close.end - offset),
    ];
    // A local value still shows. With a space added the name is unknown, which gives null or the server's own error.
    const value = `coalesce(nullif(${before}${after}, ''), ${before} || ' '${after})`;
    return [{ start, end: close.end, text: `(select ${value} as current_setting)` }];
  });
  return replacements.length > 0 ? readSql(replaceTokens(statement, replacements), 'postgres')[0] : undefined;
}
