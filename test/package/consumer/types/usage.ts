// Compiled as CommonJS and as an ES module, and never run.
import type { Knex } from 'knex';
import { assertQuery, createFactory, recordQueries, type RecordedQuery, withRollback } from 'knex-sandbox';
import { createMochaHooks } from 'knex-sandbox/mocha';
import { withMockKnex } from 'knex-sandbox/mock-knex';

export type NodeTest = typeof import('knex-sandbox/node-test');

export async function use(db: Knex): Promise<readonly RecordedQuery[]> {
  createMochaHooks({ knex: db, strict: true });
  await withMockKnex(db, (tracker) => tracker.on('query', (query) => query.response([])));

  const count: number = await withRollback(db, async () => 1);
  // @ts-expect-error the callback's type is kept
  const text: string = await withRollback(db, async () => count);
  // @ts-expect-error an unknown option
  await withRollback(db, () => text, { recrod: true });

  const { queries } = await recordQueries(() => createFactory(db).create('users'));
  assertQuery(queries, { verb: 'insert' });
  return queries;
}
