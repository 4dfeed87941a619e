import type { KnexConnection, KnexQuery } from './knex-internals';

const MAY_CHANGE_SCHEMA = /(?:^|;|\*\/|\n)\s{0,200}(?:create|alter|drop|rename|do|call|attach|detach|use)\b/i;
const ENDS_TRANSACTION = /^\s*(?:rollback|abort|commit|end)\b/i;
const changedBy = new WeakSet<KnexConnection>();
let generation = 0;

/** Rises whenever a schema may have changed through knex, by a statement or by a rollback. Caches compare it. */
export function schemaGeneration(): number {
  return generation;
}

export function advanceSchemaGeneration(): void {
  generation++;
}

export function mayChangeSchema(connection: KnexConnection, query: KnexQuery | string): boolean {
  if (typeof query === 'string')
    return changedBy.has(connection) && ENDS_TRANSACTION.test(query) && ends(connection, query);
  if (query.method !== undefined && query.method !== 'raw') return false;
  if (!MAY_CHANGE_SCHEMA.test(query.sql)) return mayChangeSchema(connection, query.sql);
  changedBy.add(connection);
  return true;
}

function ends(connection: KnexConnection, sql: string): true {
  // After `rollback to`, the rest of the transaction can still be undone.
  if (!/\bto\b/i.test(sql)) changedBy.delete(connection);
  return true;
}
