import type { Statement } from '../../sql/read-sql';
import { hasKeywords } from '../../sql/tokens';
import type { StatementContext } from '../common/dialect';
import { bareName } from '../common/quote';
import { needsRealCommit } from '../common/statement-info';
import { now } from '../common/work';

export function searchesFullText({ text, tokens }: Statement): boolean {
  return /against/i.test(text) && hasKeywords(tokens, ')', 'against', '(');
}

/** InnoDB adds rows to a full-text index when they are committed, so a search misses those of the scope. */
export class FullText {
  /** For each table with new or changed rows, the transactions that wrote them; `undefined` once one has committed. */
  readonly #writers = new Map<string, Set<object | undefined>>();

  noteWrites(tables: Iterable<string>, context: StatementContext): void {
    for (const table of [...tables].map(bareName)) {
      let writers = this.#writers.get(table);
      if (!writers) {
        writers = new Set();
        this.#writers.set(table, writers);
        context.onScopeEnd(`full text ${table}`, () => now(() => this.#writers.delete(table)));
      }
      writers.add(context.transaction);
    }
  }

  noteEnd(transaction: object, isCommitted: boolean): void {
    for (const writers of this.#writers.values())
      if (writers.delete(transaction) && isCommitted) writers.add(undefined);
  }

  /** Rows of an open transaction are missed with real commits too. */
  check(searched: Iterable<string>, context: StatementContext): void {
    const table = [...searched].find((each) => this.#writers.get(bareName(each))?.has(undefined));
    if (table === undefined) return;
    const what = `InnoDB's full-text index holds only committed rows, so this search does not see what the scope has written to ${table}.`;
    context.warn(needsRealCommit(what));
  }
}
