import type { Engine } from '../../sql/syntax';
import { mysqlTables } from '../mysql/tables/dialect';
import { postgresTables } from '../postgres/tables/dialect';
import { sqliteTables } from '../sqlite/tables/dialect';
import type { TableDialect } from './dialect';

export const TABLE_DIALECTS: Readonly<Record<Engine, TableDialect>> = {
  postgres: postgresTables,
  mysql: mysqlTables,
  sqlite: sqliteTables,
};
