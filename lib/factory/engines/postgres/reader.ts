import type { Knex } from 'knex';
import { SYNTAX } from '../../../sql/syntax';
import { hasKeywords } from '../../../sql/tokens';
import { columnsMentioned, fragmentOf, qualifiedName } from '../common/table-sql';
import type { Check, Column, Fragment, Table, TableName } from '../common/schema';
import { type DescribedColumn, type DescribedTable, type DescribedType, describeTable } from './table-query';
import { quote, select } from './sql';
import { resolveType } from './types';

const fragment = (sql: string): Fragment => fragmentOf(sql, SYNTAX.postgres);

/** A table's name for a function that takes it as a value. */
export const asValue = (sql: string): string => sql.replaceAll('\\?', '?');

function readColumn(found: DescribedColumn, types: readonly DescribedType[]): { column: Column; checks: Check[] } {
  const { name, typeName } = found;
  const { type, domains } = resolveType(types, found.type, found.modifier);
  const sql = found.expression ?? domains[0]?.default ?? 'NULL';
  const expression = /^NULL\b/.test(sql) ? undefined : fragment(sql);
  const counts = found.identity || sql.startsWith('nextval(');
  const filledBy = found.generated ? 'formula' : counts ? 'counter' : expression && 'default';
  const nullable = !found.notNull && !domains.some((domain) => domain.notNull);
  return {
    column: { name, type, typeName, nullable, filledBy, expression },
    checks: domains
      .flatMap((domain) => domain.checks ?? [])
      .map((check) => ({ name: check.name, condition: fragment(check.sql), subject: name })),
  };
}

export async function readTable(quiet: Knex, name: TableName): Promise<Table | undefined> {
  const sql = qualifiedName(name, quote);
  const [row] = await select(quiet, describeTable(), [asValue(sql)]);
  if (!row) return undefined;
  const found = JSON.parse(row.description as string) as DescribedTable;
  const read = (found.columns ?? []).map((column) => readColumn(column, found.types ?? []));
  const names = read.map(({ column }) => column.name);
  const beforeInsert = (found.beforeInsert ?? []).map(fragment);
  // Partitioning by inheritance: a trigger stores the row in a child table, and cancels the insert.
  const routesRows =
    found.children !== null && beforeInsert.some(({ tokens }) => hasKeywords(tokens, 'return', 'null'));
  const partitions = routesRows ? found.children : found.partitions;
  const checks = [...(found.checks ?? []), ...(partitions ? [{ name: 'partition', sql: partitions }] : [])];
  return {
    id: found.id,
    name: name.name,
    sql,
    columns: read.map(({ column }) => column),
    uniqueKeys: (found.keys ?? []).map((key) => ({
      name: key.name,
      columns: [
        ...new Set([...(key.columns ?? []), ...columnsMentioned(fragment(key.expressions ?? '').tokens, names)]),
      ],
      onExpressions: key.expressions !== null,
      where: key.where === null ? undefined : fragment(key.where),
      nullsCollide: key.nulls,
    })),
    foreignKeys: (found.foreignKeys ?? []).map((key) => ({
      name: key.name,
      columns: key.columns,
      parent: { schema: key.schema ?? undefined, name: key.table },
      parentColumns: key.targets,
    })),
    checks: [
      ...checks.map((check) => ({ name: check.name, condition: fragment(check.sql) })),
      ...read.flatMap((column) => column.checks),
    ],
    hasTriggers: found.hasTriggers,
    beforeInsert,
    hasRules: found.rules !== null,
    redirectsRows: routesRows || found.rules?.includes(true),
  };
}
