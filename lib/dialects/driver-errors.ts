import type { DriverErrors } from './driver-error-shape';
import type { DriverName } from './engine';
import { mariadbErrors, mysql2Errors, mysqlErrors } from './mysql/driver-errors';
import { pgErrors } from './postgres/driver-errors';
import { betterSqlite3Errors, sqlite3Errors } from './sqlite/driver-errors';

export const DRIVER_ERRORS: Readonly<Record<DriverName, DriverErrors>> = {
  pg: pgErrors,
  mysql: mysqlErrors,
  mysql2: mysql2Errors,
  mariadb: mariadbErrors,
  sqlite3: sqlite3Errors,
  'better-sqlite3': betterSqlite3Errors,
};
