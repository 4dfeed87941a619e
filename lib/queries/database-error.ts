import type { Knex } from 'knex';
import { checkOptions, invalidArgument, kindOf, STRING } from '../support/arguments';
import { DATABASE_ERROR_KINDS, type DatabaseErrorKind, driverError } from '../dialects/common/driver-error-shape';
import { driverErrorsOf } from '../dialects/driver-errors';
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
  const error = driverError(clientOf(knex), driverErrorsOf(clientOf(knex)).ofKind(kind, { table, column, constraint }));
  Error.captureStackTrace(error, databaseError);
  return error;
}
