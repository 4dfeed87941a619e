// Users keep this text in snapshots. Any change to it needs a new version, beside this one.
import { types } from 'node:util';
import { BOOLEAN, checkOptions, type OptionRule } from '../../support/arguments';
import type { RecordedQuery } from '../../scope/recorded-query';
import { portableText } from '../../sql/portable-text';
import type { Token } from '../../sql/tokenize';
import { isIdentifier } from '../../sql/tokens';
import { checkQueries } from './check-queries';
import { escapeControls } from './show';

/**
 * The options of {@link formatQueries}.
 *
 * @example
 * const options: FormatOptions = { bindings: false };
 */
export interface FormatOptions {
  /** Whether to print bindings. The default is `true`. */
  bindings?: boolean;
  /** The version of the format. The default is 1, in every release. */
  version?: 1;
}

const RULES: Record<keyof FormatOptions, OptionRule> = {
  bindings: BOOLEAN,
  version: { expected: '1', accepts: (value) => value === 1 },
};
const KNEX_SAVEPOINT = /^trx\d+$/;
const KNEX_TEMPORARY_TABLE = /(?<=_knex_temp_alter)\d+/g;
const TIMESTAMP = /\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d(?::?\d\d)?)?/g;
const UUID = /\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b/gi;

/**
 * One line for each query, for snapshots: without timings, paths, generated names or the engine's own quotes.
 *
 * @example
 * const { queries } = await recordQueries(() => db('users').where({ id: 1 }));
 * formatQueries(queries); // 'select * from users where id = ? -- [1]'
 */
export function formatQueries(queries: readonly RecordedQuery[], options?: FormatOptions): string {
  checkQueries('formatQueries', queries);
  checkOptions('formatQueries', options, RULES);
  const [transactionNumber, savepointNumber, uuidNumber] = [numbering(), numbering(), numbering()];
  const nameSavepoint = (tokens: readonly Token[], index: number): string | undefined => {
    const token = tokens[index];
    if (!isIdentifier(token) || !KNEX_SAVEPOINT.test(token.value)) return undefined;
    return `<savepoint ${savepointNumber(token.value)}>`;
  };

  const lines = queries.map((query) => {
    const sql = portableText(query.sql, query.engine, query.verb === 'transaction' ? nameSavepoint : () => undefined);
    const notes = [
      options?.bindings !== false && query.bindings.length > 0 && formatValue(query.bindings, []),
      query.transaction !== undefined && `transaction ${transactionNumber(query.transaction)}`,
      query.stubbed && 'stubbed',
      query.error !== undefined && 'failed',
    ].filter(Boolean);
    return escapeControls(notes.length > 0 ? `${sql} -- ${notes.join(', ')}` : sql)
      .replace(KNEX_TEMPORARY_TABLE, '')
      .replace(TIMESTAMP, '<date>')
      .replace(UUID, (uuid) => `<uuid ${uuidNumber(uuid.toLowerCase())}>`);
  });
  return lines.join('\n');
}

/** Numbers things from 1, in order of first appearance. */
function numbering(): (thing: unknown) => number {
  const numbers = new Map<unknown, number>();
  return (thing) => {
    if (!numbers.has(thing)) numbers.set(thing, numbers.size + 1);
    return numbers.get(thing) as number;
  };
}

// Not `util.inspect`, whose text changes between versions of Node.js.
function formatValue(value: unknown, parents: readonly object[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return '<function>';
  if (typeof value !== 'object' || value === null) return String(value);
  if (types.isDate(value)) return '<date>';
  if (ArrayBuffer.isView(value)) return `<${value.byteLength} bytes>`;
  if (parents.includes(value)) return '<circular>';
  const format = (item: unknown): string => formatValue(item, [...parents, value]);
  if (Array.isArray(value)) return `[${Array.from(value, format).join(', ')}]`;
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}: ${format(Reflect.get(value, key))}`).join(', ')}}`;
}
