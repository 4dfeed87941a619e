import type { Statement } from './read-sql';
import type { Token } from './tokenize';
import { bareKeywordAt, wordSet } from './tokens';

const ENDS_TABLE = wordSet('set where order limit offset fetch');
const ENDS_FILTER = wordSet('returning for lock');
const SEVERAL_TABLES = wordSet('join using , from');
const SEVERAL_SOURCES = wordSet('from union intersect except group');

/** The indexes of the tokens that are in no parentheses. */
function topLevel(tokens: readonly Token[]): number[] {
  let depth = 0;
  return [...tokens.keys()].filter((index) => {
    const keyword = bareKeywordAt(tokens, index);
    if (keyword === '(') depth++;
    if (keyword === ')') depth--;
    return depth === 0;
  });
}

/**
 * What would follow `from` in a select of the rows that an update, a delete or a select works on: its one table, and
 * its clauses from `where` on. It is `undefined` for any other statement, and for one that joins tables.
 */
export function rowFilterOf({ tokens, verb }: Statement): Token[] | undefined {
  const word = (index: number): string => bareKeywordAt(tokens, index);
  if (word(0) !== verb || (verb !== 'update' && verb !== 'delete' && verb !== 'select')) return undefined;
  const top = topLevel(tokens);
  const find = (from: number, test: (index: number) => boolean): number =>
    top.find((index) => index >= from && test(index)) ?? tokens.length;

  const tableStart = verb === 'update' ? 1 : find(1, (index) => word(index) === 'from') + 1;
  const end = find(tableStart, (index) => ENDS_FILTER.has(word(index)));
  const tableEnd = Math.min(
    end,
    find(tableStart, (index) => ENDS_TABLE.has(word(index))),
  );
  const filterStart = find(tableEnd, (index) => word(index) !== 'set' && ENDS_TABLE.has(word(index)));
  const joins = find(tableStart, (index) => SEVERAL_TABLES.has(word(index)) || word(index) === ')') < tableEnd;
  const combines = find(tableEnd, (index) => SEVERAL_SOURCES.has(word(index)) && word(index - 1) !== 'distinct') < end;
  if (tableStart >= tableEnd || joins || combines) return undefined;
  return [...tokens.slice(tableStart, tableEnd), ...tokens.slice(filterStart, end)];
}
