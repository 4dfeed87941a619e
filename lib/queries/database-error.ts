import type { Knex } from 'knex';
import { checkOptions, invalidArgument, kindOf, STRING } from '../arguments';
import { DATABASE_ERROR_KINDS, type DatabaseErrorKind } from '../dialects/driver-error-shape';
import { DRIVER_ERRORS } from '../dialects/driver-errors';
import { driverNameOf } from '../dialects/engine';
import { clientOf, isKnex } from '../intercept/knex-internals';

/**
 * The names that the error mentions, for an application that reads them.
 *
 * @example
 * const names: DatabaseErrorOptions = { table: 'users', column: 'email' };
 */
export interface DatabaseErrorOptions {
  table?: string;
  column?: string;
  /** By default, the name that knex gives to such a constraint on this table and column. */
  constraint?: string;
}

/**
 * Makes an error with the class, code, fields and message that this instance's driver gives a real one.
 *
 * @example
 * const error = databaseError(db, 'uniqueViolation', { table: 'users', column: 'email' });
 */
export function databaseError(
  knex: Knex,
  kind: DatabaseErrorKind,
  options?: DatabaseErrorOptions,
): Error & { code?: string } {
  if (!isKnex(knex)) throw invalidArgument('databaseError', `expected a knex instance, got ${kindOf(knex)}.`);
  if (!DATABASE_ERROR_KINDS.includes(kind)) {
    throw invalidArgument('databaseError', `the kind must be one of ${DATABASE_ERROR_KINDS.join(', ')}.`);
  }
  checkOptions('databaseError', options, { table: STRING, column: STRING, constraint: STRING });
  const { table = 'some_table', column = 'some_column' } = options ?? {};
  const constraint = options?.constraint ?? `${table}_${column}_${kind === 'uniqueViolation' ? 'unique' : 'foreign'}`;
  const client = clientOf(knex);
  const { className, message, fields } = DRIVER_ERRORS[driverNameOf(client)](kind, { table, column, constraint });

  // The drivers' constructors all differ, so only the prototype is theirs.
  const error = new Error(message);
  const type: unknown = Reflect.get(client.driver ?? {}, className) ?? Reflect.get(globalThis, className);
  if (typeof type === 'function') Object.setPrototypeOf(error, type.prototype as object);
  Error.captureStackTrace(Object.assign(error, fields), databaseError);
  return error;
}
