import type { KnexClient } from '../intercept/knex-internals';
import type { DriverErrors, DriverErrorShape, Fault } from './driver-error-shape';
import { type DriverName, driverNameOf } from './engine';
import { mariadbErrors, mysql2Errors, mysqlErrors } from './mysql/driver-errors';
import { pgErrors } from './postgres/driver-errors';
import { betterSqlite3Errors, sqlite3Errors } from './sqlite/driver-errors';

const DRIVER_ERRORS: Readonly<Record<DriverName, DriverErrors>> = {
  pg: pgErrors,
  mysql: mysqlErrors,
  mysql2: mysql2Errors,
  mariadb: mariadbErrors,
  sqlite3: sqlite3Errors,
  'better-sqlite3': betterSqlite3Errors,
};

/** An error of the client's driver. */
export function driverError(client: KnexClient, shapeOf: (errors: DriverErrors) => DriverErrorShape): Error {
  const { className, message, fields } = shapeOf(DRIVER_ERRORS[driverNameOf(client)]);
  // The drivers' constructors all differ, so only the prototype is theirs.
  const error = new Error(message);
  const type: unknown = Reflect.get(client.driver ?? {}, className) ?? Reflect.get(globalThis, className);
  if (typeof type === 'function') Object.setPrototypeOf(error, type.prototype as object);
  return Object.assign(error, fields);
}

export function faultError(client: KnexClient, fault: Fault): Error {
  return driverError(client, (errors) => errors.ofFault(fault));
}
