import type { KnexClient } from '../intercept/knex-internals';
import type { DriverErrors } from './common/driver-error-shape';
import { type DriverName, driverNameOf } from './common/engine';
import { asOnServerOf, MYSQL_ERRORS } from './mysql/driver-errors';
import { pgErrors } from './postgres/driver-errors';
import { betterSqlite3Errors, sqlite3Errors } from './sqlite/driver-errors';

const DRIVER_ERRORS: Readonly<Record<DriverName, DriverErrors>> = {
  pg: pgErrors,
  pglite: pgErrors,
  ...MYSQL_ERRORS,
  sqlite3: sqlite3Errors,
  'better-sqlite3': betterSqlite3Errors,
};

export function driverErrorsOf(client: KnexClient): DriverErrors {
  return asOnServerOf(client, DRIVER_ERRORS[driverNameOf(client)]);
}
