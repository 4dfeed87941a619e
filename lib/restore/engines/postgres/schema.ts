import type { Schema, SchemaObject, Table } from '../common/adapter';
import { objectsQuery, RELATIONS } from './catalog';
import type { PgExecutor } from './executor';

export interface Relation {
  name: string;
  oid: string;
  /** `r` is a table, `S` a sequence and `m` a materialized view. */
  kind: string;
  columns: { name: string; isText: boolean }[];
  owned: boolean;
  writable: boolean;
  /** This user may both insert and delete, or may set the sequence. */
  restorable: boolean;
  /** It has triggers, rules or foreign keys. */
  fires: boolean;
  /** Row level security hides rows from this user. */
  filtered: boolean;
  hasInvalidCheck: boolean;
  /** It publishes deletes, and has no key by which to name the rows. */
  refusesDeletes: boolean;
  publishesColumnList: boolean;
  /** As ALTER TABLE takes it. */
  replicaIdentity: string;
  populated: boolean;
  /** A sequence whose values sessions take several at a time. */
  cached: boolean;
}

export interface PostgresIntrospection {
  schema: Schema;
  relations: Map<string, Relation>;
  hasEventTriggers: boolean;
}

export const NO_SEARCH_PATH = `set local search_path = ''`;

function toTable({ name, oid, columns }: Relation): Table {
  const sizes = columns.map(
    (column) => `coalesce(${column.isText ? 'octet_length' : 'pg_column_size'}(${column.name}), 0)`,
  );
  return {
    name,
    id: oid,
    target: name,
    source: `only ${name}`,
    columns: columns.map((column) => ({ name: column.name })),
    rowText: `row(${columns.map((column) => column.name).join(', ')})::text collate "C"`,
    rowSize: ['0::bigint', ...sizes].join(' + '),
  };
}

function toObject(row: (string | null)[]): SchemaObject {
  const [definition, create, drop, alter, afterRows, address, holdsData, since, id, statement, name, move] = row;
  return {
    definition: definition ?? '',
    create: create ? [create] : undefined,
    drop: drop ?? undefined,
    alter: typeof alter === 'string' ? [alter].filter(Boolean) : undefined,
    afterRows: afterRows === 'true' || undefined,
    identity: id && statement && name ? { id, statement, name, move: move ?? undefined } : undefined,
    address: address ?? undefined,
    holdsData: holdsData === 'true' || undefined,
    since: since ? Number(since) : undefined,
  };
}

/** These queries cost more to plan than to run, and a restore that undoes DDL repeats them. */
async function readQualified(executor: PgExecutor, queries: readonly string[]): Promise<string[][][]> {
  await executor.query(`begin; ${NO_SEARCH_PATH}`);
  try {
    const results: string[][][] = [];
    for (const sql of queries) results.push(await executor.prepared(sql));
    return results;
  } finally {
    await executor.query('rollback');
  }
}

export async function readCatalog(executor: PgExecutor, version: number): Promise<PostgresIntrospection> {
  const [objects = [], relationRows = []] = await readQualified(executor, [objectsQuery(version), RELATIONS]);
  const relations = relationRows.map(
    ([name, oid, kind, facts = '']) => ({ name, oid, kind, ...JSON.parse(facts) }) as Relation,
  );
  return {
    relations: new Map(relations.map((relation) => [relation.name, relation])),
    hasEventTriggers: objects.some(([label]) => label?.startsWith('event trigger ')),
    schema: {
      objects: Object.fromEntries(objects.map(([label = '', ...row]) => [label, toObject(row)])),
      // Rows that this user can neither all see nor write are some other role's business.
      tables: relations.filter(({ kind, filtered, writable }) => kind === 'r' && (writable || !filtered)).map(toTable),
    },
  };
}
