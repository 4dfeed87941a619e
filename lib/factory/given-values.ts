import { isPromise } from 'node:util/types';
import { invalidArgument, kindOf } from '../support/arguments';
import { isSql } from './engines/common/insert';
import { unknownColumn } from './failures';
import type { Field, Model } from './model';
import type { Names } from './names';

/** Overrides or defaults: values by column, or a function that gives them. Each value may be a function too. */
export type ValueSource = object | undefined;
export type Values = Record<string, unknown>;

export function checkSource(caller: string, source: unknown): asserts source is ValueSource {
  if (source !== undefined && typeof source !== 'function') checkValues(caller, source);
}

function checkValues(caller: string, values: unknown): asserts values is Values {
  const isObject = typeof values === 'object' && values !== null && !Array.isArray(values);
  if (isObject && !('then' in values && typeof values.then === 'function')) return;
  throw invalidArgument(
    caller,
    `expected an object of values by column, or a function that returns one, got ${kindOf(values)}.`,
  );
}

/** Calls each of `items` in turn, and waits only where one returns a promise: raw SQL has a `then` too, but is a value. */
async function callEach<T>(
  items: Iterable<T>,
  call: (item: T) => unknown,
  use: (result: unknown, item: T) => void,
): Promise<void> {
  for (const item of items) {
    const result = call(item);
    use(isPromise(result) ? await result : result, item);
  }
}

/** What a source gives for each index. The values' own functions are not called yet. */
export async function valuesFrom(caller: string, source: ValueSource, indexes: readonly number[]): Promise<Values[]> {
  if (typeof source !== 'function') return indexes.map(() => (source ?? {}) as Values);
  const all: Values[] = [];
  await callEach(indexes, source as (index: number) => unknown, (values = {}) => {
    checkValues(caller, values);
    all.push(values);
  });
  return all;
}

export function findField(model: Model, name: string, names: Names): Field | undefined {
  return model.fields.get(names.toDatabase(name)) ?? model.fields.get(name);
}

/** One row's share of a source: where its values go, and which columns take none. */
export interface Recipient {
  readonly index: number;
  readonly given: Map<string, unknown>;
  readonly skips?: (column: string) => boolean;
}

/** Gives each row those of its values that it has none for yet, under the database's names. */
export async function give(
  model: Model,
  names: Names,
  all: readonly Values[],
  rows: readonly Recipient[],
): Promise<void> {
  const fields = new Map<string, Field | undefined>();
  const calls: { row: Recipient; field: Field; make: (index: number) => unknown }[] = [];
  const store = (value: unknown, { row, field }: { row: Recipient; field: Field }): void => {
    // A driver would spread an array, or write it as an SQL array.
    const isJson = field.type.kind === 'json' && typeof value === 'object' && value !== null && !isSql(value);
    if (value !== undefined) row.given.set(field.name, isJson || isPlainObject(value) ? JSON.stringify(value) : value);
  };
  rows.forEach((row, position) => {
    for (const [name, value] of Object.entries(all[position] ?? {})) {
      if (!fields.has(name)) fields.set(name, findField(model, name, names));
      const field = fields.get(name);
      if (!field) throw unknownColumn(model, name, names);
      if (row.given.has(field.name) || row.skips?.(field.name)) continue;
      if (typeof value === 'function') calls.push({ row, field, make: value as (index: number) => unknown });
      else store(value, { row, field });
    }
  });
  await callEach(calls, ({ row, make }) => make(row.index), store);
}

function isPlainObject(value: unknown): boolean {
  // By the prototype's depth, because a test runner may give each file an Object of its own.
  const prototype: unknown = typeof value === 'object' && value !== null ? Object.getPrototypeOf(value) : undefined;
  return prototype === null || (prototype !== undefined && Object.getPrototypeOf(prototype) === null);
}
