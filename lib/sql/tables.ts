import { type Mention, mentionAt } from './mentions';
import { queryMentions } from './query-tables';
import { schemaTablesOf } from './schema-tables';
import type { Syntax } from './syntax';
import type { Token } from './tokenize';
import { bareKeywordAt, keywordAt, keywordsAt, wordSet } from './tokens';

export interface Tables {
  /** Every table named, in order of first mention, as `name` or `schema.name`. Common table expressions are not tables. */
  readonly all: readonly string[];
  /** Those whose rows or definition the statement changes. Where the text leaves that open, all that it may. */
  readonly written: readonly string[];
}

/** The text that the tokens came from, for the rules in which engines differ. */
interface Source {
  sql: string;
  syntax: Syntax;
}

const DESCRIBES = wordSet('describe desc');
const WRAPPERS = wordSet('explain describe desc analyze prepare');
const WRAPPED = wordSet('select with insert replace merge update delete');
const ANALYZE = wordSet('analyze analyse');

export function tablesOf(tokens: readonly Token[], source?: Source): Tables {
  const all = new Set<string>();
  const written = new Set<string>();
  const mentions = mentionsOf(tokens, source?.syntax.implicitRecursion ?? false).filter((found) => found !== undefined);
  for (const mention of mentions.sort((a, b) => a.at - b.at)) {
    const name = nameOf(mention, tokens, source);
    all.add(name);
    if (mention.written) written.add(name);
  }
  return { all: [...all], written: [...written] };
}

function mentionsOf(tokens: readonly Token[], implicitRecursion: boolean): (Mention | undefined)[] {
  const inQuery = (start: number): Mention[] => queryMentions(tokens, start, implicitRecursion);
  const schema = schemaTablesOf(tokens);
  if (schema)
    return schema.queryFrom === undefined ? schema.mentions : schema.mentions.concat(inQuery(schema.queryFrom));

  // MariaDB's `set statement ... for` and `explain analyze` run the statement that they wrap; the others do not.
  const setsVariables = keywordsAt(tokens, 0, 'set', 'statement');
  if (!setsVariables && !WRAPPERS.has(keywordAt(tokens, 0))) return inQuery(0);
  const start = tokens.findIndex((_, index) => WRAPPED.has(bareKeywordAt(tokens, index)));
  if (start < 0) return DESCRIBES.has(keywordAt(tokens, 0)) ? [mentionAt(tokens, 1, false)] : inQuery(0);
  const runs = setsVariables || tokens.some((_, index) => index < start && ANALYZE.has(keywordAt(tokens, index)));
  return inQuery(start).map((mention) => ({ ...mention, written: runs && mention.written }));
}

function nameOf({ at, parts }: Mention, tokens: readonly Token[], source: Source | undefined): string {
  if (!source?.syntax.caseSensitiveTables) return parts.join('.');
  const spelled = parts.map((part, index) => {
    const token = tokens[at + 2 * index];
    return token?.kind === 'word' ? source.sql.slice(token.start, token.end) : part;
  });
  return spelled.join('.');
}
