import type { TableChange } from '../common/adapter';
import { deleteStatements } from '../common/sql';
import { literal, type PgExecutor } from './executor';
import { inserts } from './rows';
import type { PostgresIntrospection } from './schema';
import {
  type Objection,
  suspendChecks,
  suspendReplicaIdentity,
  suspendRowSecurity,
  suspendTriggers,
  type Suspension,
} from './suspensions';

export const AS_REPLICA = 'set local session_replication_role = replica';

const BROKEN_CHECK = new Set<unknown>(['23514', '23502']);
const UNFIT_REPLICA_IDENTITY = new Set<unknown>(['55000', '42P10']);

const INVALID_NOW = 'exists (select from pg_constraint where not convalidated and age(xmin) <= 0)';

export interface RowsWritten {
  /** The catalog's new stamp, if it was written. */
  stamp?: string;
  /** A constraint may have come back NOT VALID. */
  mayHaveChangedSchema: boolean;
}

export interface RowWriting {
  executor: PgExecutor;
  catalog: PostgresIntrospection;
  mayBeReplica: boolean;
  stampQuery: string;
}

// Before PostgreSQL 14, a plain list is searched from its start for each row.
const asSet = (list: string): string => `select unnest(array[${list}])`;

/** Writes in one transaction. What seldom stands in the way is lifted only once the server has objected. */
export async function writeRows(writing: RowWriting, wanted: readonly TableChange[]): Promise<RowsWritten> {
  const { executor, catalog, mayBeReplica, stampQuery } = writing;
  // A table that had to be made anew has another oid than in the baseline.
  const changes = wanted.map((change) => ({
    ...change,
    table: { ...change.table, id: catalog.relations.get(change.table.name)?.oid },
  }));
  const relations = changes.flatMap(({ table }) => catalog.relations.get(table.name) ?? []);
  const fires = relations.some(({ fires }) => fires);
  // Adding a foreign key reads the tables on both sides.
  const read = fires ? [...catalog.relations.values()].filter(({ owned }) => owned) : relations;
  const suspensions = [suspendRowSecurity(read)];
  if (fires) suspensions.push(await suspendTriggers(executor, changes, mayBeReplica));
  const writes = [
    ...changes.flatMap((change) => deleteStatements(change, literal, asSet)),
    ...changes.flatMap(({ table, insert }) => inserts(table, insert)),
  ];

  const remedyFor = async (error: unknown): Promise<Suspension | undefined> => {
    const { code } = error as { code?: unknown };
    if (BROKEN_CHECK.has(code)) return suspendChecks(executor, error as Objection);
    return UNFIT_REPLICA_IDENTITY.has(code) ? suspendReplicaIdentity(relations) : undefined;
  };
  for (;;) {
    const before = suspensions.flatMap((suspension) => suspension.before);
    const after = suspensions.toReversed().flatMap((suspension) => suspension.after);
    // A table with checks still pending cannot be altered.
    const ending = after.length > 0 ? ['set constraints all immediate', ...after, `${stampQuery}, ${INVALID_NOW}`] : [];
    try {
      const [[stamp, isAnyInvalid] = []] = await executor.query(
        [...(mayBeReplica ? [AS_REPLICA] : []), ...before, ...writes, ...ending].join(';'),
      );
      return { stamp, mayHaveChangedSchema: isAnyInvalid === 't' };
    } catch (error) {
      const remedy = await remedyFor(error);
      if (!remedy || remedy.before.every((sql) => before.includes(sql))) throw error;
      suspensions.push(remedy);
    }
  }
}
