export type Comparison = '=' | '<>' | '<' | '<=' | '>' | '>=';

/** A check or a default, as far as we can follow it. What we cannot follow is `unknown`, and left to the database. */
export type Expression =
  | { readonly kind: 'value'; readonly value: unknown }
  | { readonly kind: 'column'; readonly name: string }
  | { readonly kind: 'now' | 'unknown' }
  | { readonly kind: 'and' | 'or'; readonly terms: readonly Expression[] }
  | { readonly kind: 'not'; readonly term: Expression }
  | { readonly kind: 'compare'; readonly operator: Comparison; readonly left: Expression; readonly right: Expression }
  /** A function, or an operator other than a comparison. */
  | { readonly kind: 'call'; readonly name: string; readonly args: readonly Expression[] };

/** A column's value in one row: `undefined` while it is not known. */
export type Known = (column: string) => unknown;

export const UNKNOWN: Expression = { kind: 'unknown' };

const OPPOSITE = { '=': '<>', '<>': '=', '<': '>=', '<=': '>', '>': '<=', '>=': '<' } as const;

export function negate(expression: Expression): Expression {
  switch (expression.kind) {
    case 'and':
    case 'or':
      return { kind: expression.kind === 'and' ? 'or' : 'and', terms: expression.terms.map(negate) };
    case 'compare':
      return { ...expression, operator: OPPOSITE[expression.operator] };
    case 'not':
      return expression.term;
    default:
      return { kind: 'not', term: expression };
  }
}

export function conjunctsOf(expression: Expression): Expression[] {
  return expression.kind === 'and' ? expression.terms.flatMap(conjunctsOf) : [expression];
}

/** The expression and everything in it. */
export function partsOf(expression: Expression): Expression[] {
  const within = (parts: readonly Expression[]): Expression[] => [expression, ...parts.flatMap(partsOf)];
  switch (expression.kind) {
    case 'and':
    case 'or':
      return within(expression.terms);
    case 'not':
      return within([expression.term]);
    case 'compare':
      return within([expression.left, expression.right]);
    case 'call':
      return within(expression.args);
    default:
      return [expression];
  }
}

export function isColumn(expression: Expression | undefined, name: string): boolean {
  return expression?.kind === 'column' && expression.name === name;
}

export function columnsOf(expression: Expression): string[] {
  return [...new Set(partsOf(expression).flatMap((part) => (part.kind === 'column' ? part.name : [])))];
}
