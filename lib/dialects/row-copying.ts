import type { Engine } from '../sql/syntax';
import type { RowCopying } from './common/row-copying';
import { mysqlRowCopying } from './mysql/row-copying';
import { postgresRowCopying } from './postgres/row-copying';

/** SQLite needs none: while a transaction has written, nobody else can write. */
export const ROW_COPYING: Partial<Record<Engine, RowCopying>> = {
  postgres: postgresRowCopying,
  mysql: mysqlRowCopying,
};
