import type { TableName } from './engines/common/schema';
import { SandboxError } from '../support/errors';
import type { Batch } from './draft';
import type { Field, Model } from './model';
import type { Names } from './names';
import { isNearlySame, nearest } from '../support/likeness';

type Place = Pick<Batch, 'model' | 'origin'>;

const namesOf = (fields: readonly Field[]): string[] => fields.map((field) => field.name);

const asProperty = (name: string): string => (/^[\p{L}_$][\p{L}\p{N}_$]*$/u.test(name) ? name : JSON.stringify(name));

export function describeColumns({ table }: Model, columns: readonly string[]): string {
  return columns.map((column) => `${table.name}.${column}`).join(', ');
}

/** The call that gives these columns their values. */
export function remedyFor({ model, origin }: Place, columns: readonly string[]): string {
  const { names, method, table, path } = origin;
  const overrides = (keys: readonly string[]): string =>
    `{ ${keys.map((key) => `${asProperty(names.toApplication(key))}: ...`).join(', ')} }`;
  const call = (keys: readonly string[]): string =>
    `${method}('${table}', ${method === 'createMany' ? 'count, ' : ''}${overrides(keys)})`;
  if (!path[0]) return `Give an override: ${call(columns)}.`;
  return (
    `The row was needed as a parent. Give a default with define('${model.table.name}', ${overrides(columns)}), ` +
    `or the key of an existing row as an override: ${call(path[0].columns)}.`
  );
}

export function unknownTable(name: string, wanted: TableName, tables: readonly TableName[]): SandboxError {
  const inSchema = tables.filter(({ schema }) => schema === wanted.schema);
  const sameName = tables.filter((table) => table.name === wanted.name);
  const candidates = [...inSchema, ...sameName, ...(inSchema.length > 0 ? [] : tables)];
  // A dot may be part of the table's own name.
  const best =
    tables.find((table) => table.name.includes('.') && isNearlySame(table.name, name)) ??
    nearest(wanted.name, candidates, (table) => table.name);
  const hint = best
    ? `Did you mean "${best.schema === undefined ? '' : `${best.schema}.`}${best.name}"?`
    : 'The database has no tables: run the migrations first.';
  return new SandboxError('KNEX_SANDBOX_UNKNOWN_TABLE', `There is no table "${name}". ${hint}`);
}

export function unknownColumn(model: Model, name: string, names: Names): SandboxError {
  const columns = [...model.fields.keys()].map((column) => names.toApplication(column));
  return new SandboxError(
    'KNEX_SANDBOX_UNKNOWN_COLUMN',
    `Table "${model.table.name}" has no column "${name}". Did you mean "${nearest(name, columns, String)}"?`,
  );
}

export function requiredCycle(place: Place, columns: readonly string[], parent: Model, barred: Model): SandboxError {
  const steps = [...place.origin.path, { model: place.model, columns }];
  const route = steps.map((step) => describeColumns(step.model, step.columns)).join(' -> ');
  return new SandboxError(
    'KNEX_SANDBOX_REQUIRED_CYCLE',
    `Required foreign keys form a cycle, so no row can be first: ${route} -> ${parent.table.name}. ` +
      `PostgreSQL cannot insert them in one statement, because a rule or trigger redirects inserts into "${barred.table.name}". ` +
      remedyFor(place, columns),
  );
}

export function noFittingValue(place: Place, fields: readonly Field[]): SandboxError {
  const { model } = place;
  const columns = namesOf(fields);
  const rules = model.rules.filter((rule) => rule.columns.some((column) => columns.includes(column)));
  const checks = [...new Set(rules.map((rule) => rule.check.condition.sql))];
  const unsupported = fields.find((field) => field.type.kind === 'unsupported');
  const reason =
    unsupported || checks.length === 0
      ? `it knows no values of type ${(unsupported ?? fields[0])?.typeName}`
      : `it found none that passes the check ${checks.join(' and ')}`;
  return noValue(place, columns, reason);
}

export function noUnusedValue(place: Place, fields: readonly Field[]): SandboxError {
  return noValue(place, namesOf(fields), 'it must be unique, and every value that the factory can make is taken');
}

function noValue(place: Place, columns: readonly string[], reason: string): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_NO_VALUE',
    `The factory cannot make a value for ${describeColumns(place.model, columns)}: ${reason}. ${remedyFor(place, columns)}`,
  );
}
