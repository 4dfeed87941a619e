import { type Mention, mentionAt } from './mentions';
import { schemaObjectAt } from './schema-object';
import type { Token } from './tokenize';
import { bareKeywordAt, isIdentifier, keywordAt, keywordsAt, skipKeywords, wordSet } from './tokens';

/** The tables that a statement names outside any query, and where such a query could begin. */
export interface SchemaTables {
  mentions: (Mention | undefined)[];
  queryFrom?: number;
}

const BEFORE_NAME = wordSet('table tables only if not exists materialized view concurrently');
const TABLE_KINDS = wordSet('table tables view');
const KINDS_ON_A_TABLE = wordSet('index trigger policy');
const TABLE_PRAGMAS = wordSet('table_info table_xinfo index_list foreign_key_list foreign_key_check');
const SHOWN_OF_A_TABLE = wordSet('columns fields index indexes keys');

/** Reads schema changes and the other statements that are not queries; `undefined` for any that it does not know. */
export function schemaTablesOf(tokens: readonly Token[]): SchemaTables | undefined {
  const action = keywordAt(tokens, 0);
  switch (action) {
    case 'create':
    case 'alter':
    case 'drop':
      return definitionTables(tokens, action);
    case 'truncate':
    case 'refresh':
      return { mentions: listFrom(tokens, 1, true) };
    case 'lock':
      return { mentions: keywordsAt(tokens, 1, 'instance') ? [] : listFrom(tokens, 1, false) };
    case 'rename':
      return { mentions: TABLE_KINDS.has(keywordAt(tokens, 1)) ? listFrom(tokens, 1, true, 'to') : [] };
    case 'comment':
      return { mentions: [commentedTable(tokens)] };
    case 'copy':
      if (keywordsAt(tokens, 1, '(')) return { mentions: [], queryFrom: 2 };
      return { mentions: [mentionAt(tokens, 1, after(tokens, 'from', 2) < after(tokens, 'to', 2))] };
    case 'load':
      return { mentions: [mentionAt(tokens, after(tokens, 'table', 1), true)] };
    case 'pragma':
      return { mentions: [pragmaTable(tokens)] };
    case 'show':
      return { mentions: [shownTable(tokens)] };
    case 'grant':
    case 'revoke':
      return { mentions: [] };
    default:
      return undefined;
  }
}

/** The index after the first such keyword; past the end if there is none. */
function after(tokens: readonly Token[], keyword: string, from: number): number {
  let index = from;
  while (index < tokens.length && bareKeywordAt(tokens, index) !== keyword) index++;
  return index + 1;
}

function nameFrom(tokens: readonly Token[], start: number, written: boolean): Mention | undefined {
  const index = skipKeywords(tokens, start, BEFORE_NAME);
  // The last word skipped may have been the name, as in `drop table view`.
  return mentionAt(tokens, index > start && !isIdentifier(tokens[index]) ? index - 1 : index, written);
}

function listFrom(tokens: readonly Token[], start: number, written: boolean, separator = ','): (Mention | undefined)[] {
  const mentions = [nameFrom(tokens, start, written)];
  for (let index = start; index < tokens.length && keywordAt(tokens, index) !== ')'; index++) {
    if ([',', separator].includes(keywordAt(tokens, index))) mentions.push(nameFrom(tokens, index + 1, written));
  }
  return mentions;
}

function definitionTables(tokens: readonly Token[], action: string): SchemaTables {
  const { kind, next } = schemaObjectAt(tokens, 0) ?? { kind: '', next: 0 };
  if (KINDS_ON_A_TABLE.has(kind)) return { mentions: [nameFrom(tokens, after(tokens, 'on', next), true)] };
  if (!TABLE_KINDS.has(kind)) return { mentions: [] };
  if (action === 'drop') return { mentions: listFrom(tokens, next, true) };
  const table = nameFrom(tokens, next, true);
  if (!table) return { mentions: [] };
  const mentions: (Mention | undefined)[] = [table];
  for (let index = table.next; index < tokens.length; index++) {
    const keyword = bareKeywordAt(tokens, index);
    const previous = keywordAt(tokens, index - 1);
    const beginsClause = index === table.next || previous === ',' || previous === '(';
    if (
      keyword === 'references' ||
      (keyword === 'like' && beginsClause) ||
      (keyword === 'of' && previous === 'partition')
    ) {
      mentions.push(mentionAt(tokens, index + 1, false));
    } else if (keyword === 'partition' && (previous === 'attach' || previous === 'detach')) {
      mentions.push(mentionAt(tokens, index + 1, true));
    } else if (keyword === 'rename' && beginsClause && ['to', 'as'].includes(keywordAt(tokens, index + 1))) {
      mentions.push(mentionAt(tokens, index + 2, true));
    }
  }
  const inherits = after(tokens, 'inherits', table.next);
  const parents = keywordsAt(tokens, inherits - 2, ')', 'inherits', '(') ? listFrom(tokens, inherits + 1, false) : [];
  return { mentions: mentions.concat(parents), queryFrom: table.next };
}

function commentedTable(tokens: readonly Token[]): Mention | undefined {
  if (TABLE_KINDS.has(keywordAt(tokens, 2))) return mentionAt(tokens, 3, true);
  const column = keywordsAt(tokens, 2, 'column') ? mentionAt(tokens, 3, true) : undefined;
  return column && column.parts.length > 1 ? { ...column, parts: column.parts.slice(0, -1) } : undefined;
}

function pragmaTable(tokens: readonly Token[]): Mention | undefined {
  const pragma = keywordsAt(tokens, 2, '.') ? 3 : 1;
  if (!TABLE_PRAGMAS.has(keywordAt(tokens, pragma))) return undefined;
  const at = pragma + 2;
  const name = tokens[at];
  return name && name.kind !== 'symbol' ? { at, parts: [name.value], next: at + 1, written: false } : undefined;
}

function shownTable(tokens: readonly Token[]): Mention | undefined {
  if (keywordsAt(tokens, 1, 'create') && TABLE_KINDS.has(keywordAt(tokens, 2))) return mentionAt(tokens, 3, false);
  const subject = keywordsAt(tokens, 1, 'full') ? 2 : 1;
  return SHOWN_OF_A_TABLE.has(keywordAt(tokens, subject)) ? mentionAt(tokens, subject + 2, false) : undefined;
}
