import type { RecordedQuery } from '../../scope/recorded-query';
import { readSql } from '../../sql/read-sql';
import type { Engine } from '../../sql/syntax';

// An application may have tables of its own whose names begin with `pg_`, so the catalog's are spelled out.
const POSTGRES_CATALOGS = `attrdef attribute class constraint depend description enum extension index indexes inherits
  matviews namespace partitioned_table proc range sequence sequences tables trigger type views`.split(/\s+/);

const CATALOG_TABLE: Record<Engine, RegExp> = {
  postgres: new RegExp(`(?:^|\\.)(?:information_schema|pg_catalog)\\.|^pg_(?:${POSTGRES_CATALOGS.join('|')})$`, 'i'),
  mysql: /^information_schema\./i,
  sqlite: /(?:^|\.)(?:sqlite_(?:temp_)?(?:master|schema)$|pragma_)/i,
};

/** Whether a select reads only the schema, as an ORM does once for each table that it meets. */
export function isCatalogLookup({ sql, tables, engine }: RecordedQuery): boolean {
  const isCatalog = (name: string): boolean => CATALOG_TABLE[engine].test(name);
  if (tables.length > 0) return tables.every(isCatalog);
  // SQLite also has its catalog as functions, such as `pragma_table_info(?)`.
  return readSql(sql, engine).some(({ tokens }) =>
    tokens.some(({ kind, value }) => kind === 'word' && isCatalog(value)),
  );
}
