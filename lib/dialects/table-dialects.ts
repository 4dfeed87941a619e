import type { Engine } from '../sql/syntax';
import { mysqlTables } from './mysql/table-dialect';
import { postgresTables } from './postgres/table-dialect';
import { sqliteTables } from './sqlite/table-dialect';
import type { TableDialect } from './table-dialect';

export const TABLE_DIALECTS: Readonly<Record<Engine, TableDialect>> = {
  postgres: postgresTables,
  mysql: mysqlTables,
  sqlite: sqliteTables,
};
