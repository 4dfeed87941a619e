import { cached } from './cache';
import { SYNTAX } from './syntax';
import { type Token, tokenize } from './tokenize';

const isValue = ({ kind, value }: Token): boolean =>
  kind === 'word' ? value === 'true' || value === 'false' : kind !== 'name' && kind !== 'symbol';

/** What statements share when they differ only in their values, and in the length of their lists of values. */
export const shapeOf = cached((sql, engine) => {
  const shape: string[] = [];
  const endsWith = (...last: string[]): boolean => last.every((piece, at) => shape.at(at - last.length) === piece);
  for (const token of tokenize(sql, SYNTAX[engine])) {
    if (token.kind === 'number' && endsWith('-')) shape.pop();
    shape.push(isValue(token) ? '?' : token.value);
    if (endsWith('?', ',', '?')) shape.length -= 2;
    else if (endsWith('(', '?', ')', ',', '(', '?', ')')) shape.length -= 4;
  }
  return shape.join(' ');
});
