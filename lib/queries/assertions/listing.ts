import { messageOf } from '../../support/errors';
import type { RecordedQuery } from '../../scope/recorded-query';
import { shapeOf } from '../../sql/shape';
import { counted, showText, showValue } from './show';

/** Queries that are printed as one. */
interface FoldedQueries {
  readonly numbers: number[];
  readonly queries: [RecordedQuery, ...RecordedQuery[]];
  readonly marked: boolean;
}

const MOST_ENTRIES = 25;
const MOST_SAMPLES = 3;

/** The numbered statements, with `>` before the `marked` indexes. They and the `nearest` are the last to be left out. */
export function listQueries(queries: readonly RecordedQuery[], marked: readonly number[] = [], nearest = -1): string {
  if (queries.length === 0) {
    return 'No queries were recorded. Is the work awaited, and on an instance that is being recorded?';
  }
  const marks = new Set(marked);
  let entries = fold(queries, marks, false);
  if (entries.length > MOST_ENTRIES) entries = fold(queries, marks, true);
  const rank = (entry: FoldedQueries): number => (entry.numbers.includes(nearest + 1) ? 2 : Number(entry.marked));
  const shown = new Set(entries.toSorted((a, b) => rank(b) - rank(a)).slice(0, MOST_ENTRIES));
  const width = String(queries.length).length;
  const lines = entries.filter((entry) => shown.has(entry)).flatMap((entry) => linesOf(entry, width));
  const hidden = entries.reduce((sum, entry) => sum + (shown.has(entry) ? 0 : entry.numbers.length), 0);
  if (hidden > 0) lines.push(`  ... and ${hidden} more. formatQueries(queries) prints them all.`);
  return [`${counted(queries.length, 'query', 'queries')} recorded:`, ...lines].join('\n');
}

/** Folds runs of one text; or, `loosely`, each shape from one line wherever it recurs. */
function fold(queries: readonly RecordedQuery[], marks: ReadonlySet<number>, loosely: boolean): FoldedQueries[] {
  const entries: FoldedQueries[] = [];
  const open = new Map<string, FoldedQueries>();
  queries.forEach((query, index) => {
    const marked = marks.has(index);
    const statement = loosely ? [shapeOf(query.sql, query.engine)] : [query.sql, query.transaction];
    const key = JSON.stringify([statement, query.location, query.stubbed, query.error === undefined, marked]);
    const entry = open.get(key);
    if (entry) {
      entry.numbers.push(index + 1);
      entry.queries.push(query);
      return;
    }
    if (!loosely) open.clear();
    const first: FoldedQueries = { numbers: [index + 1], queries: [query], marked };
    entries.push(first);
    open.set(key, first);
  });
  return entries;
}

function linesOf({ numbers, queries, marked }: FoldedQueries, width: number): string[] {
  const [first] = queries;
  const details: string[] = [];
  if (numbers.length > 1) {
    const varies = queries.some(({ sql }) => sql !== first.sql);
    details.push(`${numbers.length} times${varies ? ', with other values' : ''}: ${showNumbers(numbers)}`);
  }
  if (first.bindings.length > 0) details.push(`bindings ${sample(queries, ({ bindings }) => showValue(bindings))}`);
  if (first.error !== undefined) details.push(`failed: ${showError(first)}`);
  const notes = [showLocation(first), showTransactions(queries), first.stubbed && 'stubbed'];
  details.push(notes.filter(Boolean).join(', '));
  return [
    `${marked ? '>' : ' '} ${String(numbers[0]).padStart(width)}. ${showText(first.sql)}`,
    ...details.map((detail) => ' '.repeat(width + 6) + detail),
  ];
}

function sample<T>(items: readonly T[], show: (item: T) => string): string {
  const shown = items.slice(0, MOST_SAMPLES).map(show);
  return [...shown, ...(items.length > MOST_SAMPLES ? ['...'] : [])].join(', ');
}

/** `#2 to #5`, or `#2, #4, #6, ...`. */
export function showNumbers(numbers: readonly number[]): string {
  const [first = 0, last = 0] = [numbers[0], numbers.at(-1)];
  if (numbers.length > 2 && last - first + 1 === numbers.length) return `#${first} to #${last}`;
  return sample(numbers, (number) => `#${number}`);
}

export function showLocation({ location }: RecordedQuery): string {
  return `at ${location ?? 'an unknown line'}`;
}

function showTransactions(queries: readonly RecordedQuery[]): string | undefined {
  const transactions = [...new Set(queries.map(({ transaction }) => transaction))];
  if (transactions.length > 1) return 'not all in the same transaction';
  return transactions[0] === undefined ? undefined : `in transaction ${transactions[0]}`;
}

// knex puts the statement, which is printed already, before the driver's message.
function showError({ error, sql }: RecordedQuery): string {
  const message = messageOf(error);
  const repeatsSql = message.startsWith(sql.slice(0, 6)) && message.includes(' - ');
  return showText(repeatsSql ? message.slice(message.lastIndexOf(' - ') + 3) : message, 160);
}
