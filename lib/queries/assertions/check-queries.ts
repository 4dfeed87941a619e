import { invalidArgument, kindOf } from '../../support/arguments';
import type { RecordedQuery } from '../../scope/recorded-query';

/** Refuses anything but a list of recorded queries, on which a negative assertion would otherwise pass by accident. */
export function checkQueries(caller: string, queries: unknown): asserts queries is readonly RecordedQuery[] {
  const problem = Array.isArray(queries) ? problemInList(queries) : describeOther(queries);
  if (problem === undefined) return;
  throw invalidArgument(caller, `expected the \`queries\` of recordQueries() or of a scope, got ${problem}`);
}

function isRecordedQuery(value: unknown): boolean {
  const { sql, engine, bindings, tables } = (value ?? {}) as Partial<RecordedQuery>;
  return typeof sql === 'string' && typeof engine === 'string' && Array.isArray(bindings) && Array.isArray(tables);
}

function problemInList(list: readonly unknown[]): string | undefined {
  const index = list.findIndex((item) => !isRecordedQuery(item));
  return index < 0 ? undefined : `an array whose item ${index} is not a recorded query (it is ${kindOf(list[index])}).`;
}

function describeOther(value: unknown): string {
  if (typeof value !== 'object' || value === null) return `${kindOf(value)}.`;
  if ('toSQL' in value) return 'a knex builder. Run it inside recordQueries().';
  if ('then' in value) return 'a promise. Write: const { queries } = await recordQueries(...).';
  if ('queries' in value) return 'the object that holds them. Pass its `queries`.';
  return isRecordedQuery(value) ? 'a single query. Put it in an array.' : 'an object.';
}
