import { bareKeywordAt, isIdentifier, keywordAt, keywordsAt } from '../sql/tokens';
import type { Column, Table } from './engines/common/schema';

const ASSIGNMENT_FOLLOWS = ['then', 'else', 'begin', 'set', ';', ',', ''];

/**
 * Whether a BEFORE INSERT trigger seems to fill a column that is left out: it tests `new.column` for null, and assigns
 * it. For a type that we cannot make, any mention will do. A wrong guess costs a second insert, with a value of ours.
 */
export function isFilledByTrigger({ beforeInsert }: Table, { name, type }: Column): boolean {
  return beforeInsert.some(({ tokens }) => {
    const places = [...tokens.keys()].filter((index) => tokens[index]?.value.toLowerCase() === name.toLowerCase());
    if (type.kind === 'unsupported') return places.length > 0;
    const fields = places.filter((index) => isIdentifier(tokens[index]) && keywordsAt(tokens, index - 2, 'new', '.'));
    const isTested = (index: number): boolean =>
      keywordsAt(tokens, index + 1, 'is', 'null') || /^(?:coalesce|ifnull|isnull)$/.test(keywordAt(tokens, index - 4));
    const isAssigned = (index: number): boolean => {
      const before = bareKeywordAt(tokens, index - 3);
      const operator = keywordAt(tokens, index + 1);
      return (
        before === 'into' ||
        keywordsAt(tokens, index + 1, ':', '=') ||
        (operator === '=' && ASSIGNMENT_FOLLOWS.includes(before))
      );
    };
    return fields.some(isTested) && fields.some(isAssigned);
  });
}
