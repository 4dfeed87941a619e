import type { Statement } from '../../sql/read-sql';
import { keywordAt } from '../../sql/tokens';
import type { StatementContext } from '../common/dialect';
import { doubleQuoted } from '../common/quote';
import type { Work } from '../common/work';
import { type Effect, has } from './effects';
import type { Query } from './guard';
import { protectSequences } from './sequences';

/** The text that a statement was prepared with. */
export function* preparedText(query: Query, name: string): Work<string | undefined> {
  const [found] = yield* query('select statement from pg_catalog.pg_prepared_statements where name = $1', [name]);
  return found?.statement as string | undefined;
}

function* deallocate(query: Query, name: string): Work<void> {
  if (yield* preparedText(query, name)) yield* query(`deallocate ${doubleQuoted(name)}`);
}

/** Arranges to put back, when the scope ends, what a statement is about to do that outlives a rollback. */
export function* protectSession(
  query: Query,
  { tokens }: Statement,
  effects: readonly Effect[],
  context: StatementContext,
): Work<void> {
  if (has(effects, 'setval')) yield* protectSequences(query, context);
  if (has(effects, 'sessionLock')) context.onScopeEnd('advisory locks', () => query('select pg_advisory_unlock_all()'));
  if (keywordAt(tokens, 0) !== 'prepare') return;
  const name = tokens[1]?.value ?? '';
  // One that exists already is not this scope's.
  if (!(yield* preparedText(query, name))) context.onScopeEnd(`prepare ${name}`, () => deallocate(query, name));
}
