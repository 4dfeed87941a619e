import type { Token } from './tokenize';
import { headOf, keywordAt } from './tokens';

/** What a statement does. `replace` counts as an insert, `merge` as an update and `truncate` as a delete. */
export type Verb = 'select' | 'insert' | 'update' | 'delete' | 'schema' | 'transaction' | 'other';

export const VERBS: readonly Verb[] = ['select', 'insert', 'update', 'delete', 'schema', 'transaction', 'other'];

const DATA_VERBS = new Map<string, Verb>([
  ['select', 'select'],
  ['values', 'select'],
  ['table', 'select'],
  ['insert', 'insert'],
  ['replace', 'insert'],
  ['update', 'update'],
  ['merge', 'update'],
  ['delete', 'delete'],
  ['truncate', 'delete'],
]);
const SCHEMA = /^(?:create|alter|drop|rename|comment|reindex|grant|revoke)\b/;
const TRANSACTION =
  /^(?:begin\b(?! not atomic)|(?:commit|end|rollback|abort|savepoint|release|xa|start transaction|prepare transaction|set (?:local |session )?transaction)\b)/;

export function verbOf(tokens: readonly Token[]): Verb {
  let first = 0;
  while (keywordAt(tokens, first) === '(') first++;
  const keyword = keywordAt(tokens, first);
  if (keyword === 'with') return verbAfterWith(tokens, first);
  const dataVerb = DATA_VERBS.get(keyword);
  if (dataVerb) return dataVerb;
  const head = headOf(tokens, 4);
  if (SCHEMA.test(head)) return 'schema';
  return TRANSACTION.test(head) ? 'transaction' : 'other';
}

function verbAfterWith(tokens: readonly Token[], withAt: number): Verb {
  let depth = 0;
  for (let index = withAt + 1; index < tokens.length; index++) {
    const keyword = keywordAt(tokens, index);
    if (keyword === '(') depth++;
    else if (keyword === ')') depth--;
    else if (depth === 0 && !['with', 'recursive', ','].includes(keywordAt(tokens, index - 1))) {
      const verb = DATA_VERBS.get(keyword);
      if (verb) return verb;
    }
  }
  return 'select';
}
