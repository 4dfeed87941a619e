import type { Engine } from '../../sql/syntax';
import { mysqlTables } from './mysql/dialect';
import { postgresTables } from './postgres/dialect';
import { sqliteTables } from './sqlite/dialect';
import type { TableDialect } from './common/dialect';

export const TABLE_DIALECTS: Readonly<Record<Engine, TableDialect>> = {
  postgres: postgresTables,
  mysql: mysqlTables,
  sqlite: sqliteTables,
};
