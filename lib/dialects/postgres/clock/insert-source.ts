import type { Token } from '../../../sql/tokenize';
import { keywordAt, keywordsAt, skipKeywords, wordSet } from '../../../sql/tokens';
import { after, findOutermost, inside, itemsOf, type Span, split } from './spans';

/** One list of the values that an insert gives to its columns. */
export interface ValueList extends Span {
  /** For `table`, the span is that keyword. */
  readonly kind: 'values' | 'select' | 'table';
}

const QUERIES = wordSet('select values table');
const SET_OPERATORS = wordSet('union intersect except');
const QUANTIFIERS = wordSet('all distinct');
const AFTER_LIST = wordSet('from into where group having window order limit offset fetch for');
const ENDS = wordSet(') ; returning');

export function opensQuery(tokens: readonly Token[], open: number): boolean {
  const keyword = keywordAt(tokens, open + 1);
  return QUERIES.has(keyword) || keyword === 'with' || keyword === '(';
}

function rowsOf(tokens: readonly Token[], first: number): ValueList[] {
  const rows: ValueList[] = [];
  for (let open = first; keywordAt(tokens, open) === '(';) {
    const row = inside(tokens, open);
    rows.push({ ...row, kind: 'values' });
    if (keywordAt(tokens, row.to + 1) !== ',') break;
    open = row.to + 2;
  }
  return rows;
}

function selectListOf(tokens: readonly Token[], { from, to }: Span): ValueList {
  const afterQuantifier = skipKeywords(tokens, from + 1, QUANTIFIERS);
  const first = keywordAt(tokens, afterQuantifier) === 'on' ? after(tokens, afterQuantifier + 1) : afterQuantifier;
  const end = findOutermost(
    tokens,
    { from: first, to },
    (keyword, index) =>
      AFTER_LIST.has(keyword) && !/^(?:distinct|within|collation)$/.test(keywordAt(tokens, index - 1)),
  );
  return { kind: 'select', from: first, to: end };
}

function listsOfQuery(tokens: readonly Token[], query: Span): ValueList[] {
  // The parentheses of a WITH clause follow a name or AS, so any that follow others open the query itself.
  const opensBody = (keyword: string, index: number): boolean =>
    QUERIES.has(keyword) || (keyword === '(' && keywordAt(tokens, index - 1) === ')');
  const body = keywordAt(tokens, query.from) === 'with' ? findOutermost(tokens, query, opensBody) : query.from;
  return split(tokens, { from: body, to: query.to }, SET_OPERATORS).flatMap((branch) => {
    const from = skipKeywords(tokens, branch.from, QUANTIFIERS);
    switch (keywordAt(tokens, from)) {
      case '(':
        return listsOfQuery(tokens, inside(tokens, from));
      case 'values':
        return rowsOf(tokens, from + 1);
      case 'select':
        return [selectListOf(tokens, { from, to: branch.to })];
      case 'table':
        return [{ kind: 'table', from, to: from + 1 }];
      default:
        return [];
    }
  });
}

/**
 * Each row of the VALUES, and each select list, of the insert whose source starts at `from`.
 * A column is added to these themselves: around a subquery, literals and bindings would lose their columns' types.
 */
export function valueListsAt(tokens: readonly Token[], from: number): ValueList[] {
  const to = findOutermost(
    tokens,
    { from, to: tokens.length },
    (keyword, index) => ENDS.has(keyword) || keywordsAt(tokens, index, 'on', 'conflict'),
  );
  return listsOfQuery(tokens, { from, to });
}

/** How many values a list has; `undefined` if a `*` hides that. */
export function widthOf(tokens: readonly Token[], list: ValueList): number | undefined {
  const items = itemsOf(tokens, list);
  const hasStar = list.kind === 'table' || items.some(({ to }) => keywordAt(tokens, to - 1) === '*');
  return hasStar ? undefined : items.length;
}
