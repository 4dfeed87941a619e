import type { Engine } from '../../sql/syntax';
import { mysqlTables } from './mysql/adapter';
import { postgresTables } from './postgres/adapter';
import { sqliteTables } from './sqlite/adapter';
import type { TableAdapter } from './common/adapter';

export const TABLE_ADAPTERS: Readonly<Record<Engine, TableAdapter>> = {
  postgres: postgresTables,
  mysql: mysqlTables,
  sqlite: sqliteTables,
};
