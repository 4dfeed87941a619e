import type { RecordedQuery } from '../../scope/recorded-query';
import { readSql } from '../../sql/read-sql';
import type { Verb } from '../../sql/verb';
import { checkQueries } from './check-queries';
import { listQueries, showNumbers } from './listing';
import { enforce, paragraphs, type Verdict } from './verdict';

const WRITING_VERBS: readonly Verb[] = ['insert', 'update', 'delete', 'schema'];
const MOST_REPORTED = 5;

/**
 * Asserts that all writes ran in one transaction of the application's. The scope's own transaction does not count.
 *
 * @example
 * const { queries } = await recordQueries(() =>
 *   db.transaction(async (trx) => {
 *     await trx('users').where({ id: 1 }).decrement('balance', 10);
 *     await trx('users').where({ id: 2 }).increment('balance', 10);
 *   }),
 * );
 * assertAtomic(queries);
 */
export function assertAtomic(queries: readonly RecordedQuery[]): void {
  enforce(judgeAtomic('assertAtomic', queries), true, assertAtomic);
}

export function judgeAtomic(caller: string, queries: unknown): Verdict {
  checkQueries(caller, queries);
  const writes = new Map<number | undefined, number[]>();
  queries.forEach((query, index) => {
    if (!isWrite(query)) return;
    const indexes = writes.get(query.transaction);
    if (indexes) indexes.push(index);
    else writes.set(query.transaction, [index]);
  });
  const outside = writes.get(undefined);
  const pass = writes.size <= 1 && !outside;

  const message = (): string =>
    paragraphs(
      `Expected the writes ${pass ? 'not ' : ''}to run in one transaction, but ${describeWrites(writes)}.`,
      listQueries(queries, outside ?? [...writes.values()].flat()),
      outside && 'Run them all inside one db.transaction((trx) => ...), and build each on trx.',
    );
  return { pass, message };
}

// A select may write too, in a common table expression, and so may a later statement of the same text.
function isWrite({ verb, sql, engine }: RecordedQuery): boolean {
  return WRITING_VERBS.includes(verb) || readSql(sql, engine).some(({ written }) => written.length > 0);
}

function describeWrites(writes: ReadonlyMap<number | undefined, number[]>): string {
  if (writes.size === 0) return 'there were none';
  const groups = [...writes].sort(([a = 0], [b = 0]) => a - b);
  const parts = groups.slice(0, MOST_REPORTED).map(([transaction, indexes]) => {
    const where = transaction === undefined ? 'outside any transaction' : `in transaction ${transaction}`;
    return `${showNumbers(indexes.map((index) => index + 1))} ran ${where}`;
  });
  if (groups.length > MOST_REPORTED) parts.push(`the rest ran in ${groups.length - MOST_REPORTED} more`);
  return parts.join('; ');
}
