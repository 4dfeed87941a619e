import { type AdvisoryLock, type Difference, type StatementInfo, valueOf } from '../dialects/common/statement-info';
import { bareName } from '../dialects/common/quote';
import type { Work } from '../dialects/common/work';
import { hasKeywords } from '../sql/tokens';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Session } from './session';

const FORGOT_TRX =
  'If the statement belongs to that transaction, pass it the trx. Otherwise run this test under withRestore().';

const uncommittedRead = (table: string): Difference => ({
  code: 'KNEX_SANDBOX_UNCOMMITTED_READ',
  what: `This statement sees the changes to ${table} of a transaction that has not committed. With real commits it would not.`,
  remedy: FORGOT_TRX,
});
const rowLock = (table: string): Difference => ({
  code: 'KNEX_SANDBOX_ROW_LOCK',
  what: `Another transaction may have locked these rows of ${table}. On one connection they are neither skipped nor waited for.`,
  remedy: FORGOT_TRX,
});
const staleSnapshot = (table: string): Difference => ({
  code: 'KNEX_SANDBOX_ISOLATION_LEVEL',
  what: `This transaction sees changes to ${table} that others have committed since it began. At its isolation level it would not.`,
});
const ADVISORY_LOCK: Difference = {
  code: 'KNEX_SANDBOX_ADVISORY_LOCK',
  what: 'Another connection would hold this lock. On one connection it is always granted.',
};
const POOL_EXHAUSTED: Difference = {
  code: 'KNEX_SANDBOX_POOL_EXHAUSTED',
  what: "An open transaction has the pool's only connection. This statement was run, but in production it would wait for that transaction, which seems to be waiting for it.",
  remedy: 'Pass the trx to the statement.',
};

export function lockKey({ key }: AdvisoryLock, { statement }: StatementInfo, bindings: readonly unknown[]): string {
  // Casts and parentheses do not change which lock it is.
  const parts = key.filter(({ kind }) => kind === 'string' || kind === 'number' || kind === 'placeholder');
  return parts.map((token) => String(valueOf(token, statement, bindings))).join();
}

const firstIn = (names: Iterable<string>, set: ReadonlySet<string>): string | undefined =>
  [...names].find((name) => set.has(name));

function contendedLock(
  session: Session,
  info: StatementInfo,
  bindings: readonly unknown[],
  open: EmulatedTransaction[],
  all: EmulatedTransaction[],
): Difference | undefined {
  for (const lock of info.advisoryLocks) {
    if (lock.action !== 'take' && lock.action !== 'try') continue;
    const key = lockKey(lock, info, bindings);
    const holder = session.frame.pinned.sessionLocks.get(key);
    if (holder && holder !== session && holder.isLent) return ADVISORY_LOCK;
    // Having waited for its turn is as good as having waited for the lock, but a try would not have waited.
    if ((lock.action === 'try' ? all : open).some(({ footprint }) => footprint.advisoryLocks.has(key)))
      return ADVISORY_LOCK;
  }
  if (!info.avoidsLocks) return undefined;
  const held = new Set(all.flatMap(({ footprint }) => [...footprint.locked, ...footprint.modified]));
  const table = firstIn(info.statement.tables.map(bareName), held);
  return table === undefined ? undefined : rowLock(table);
}

/** How sharing the connection with other transactions may change a statement's outcome. */
export function* overlapOf(
  session: Session,
  info: StatementInfo,
  bindings: readonly unknown[],
  waitedFor: Iterable<EmulatedTransaction> = [],
): Work<Difference | undefined> {
  const { pinned } = session.frame;
  const own = session.transaction;
  const open = pinned.stack.ownersBesides(own);
  if (open.some((other) => session.waitsForPool(other))) return POOL_EXHAUSTED;
  const contended = contendedLock(session, info, bindings, open, [...open, ...waitedFor]);
  if (contended) return contended;

  const { verb, tokens, tables, written } = info.statement;
  if (own?.modes.snapshot && verb === 'select' && !info.locksRows) {
    const table = firstIn(tables.map(bareName), own.changedByOthers);
    if (table !== undefined) return staleSnapshot(table);
  }
  if (open.length === 0) return undefined;

  yield* pinned.tables.load();
  const targets = written.map(bareName);
  const onlyAdds =
    verb === 'insert' &&
    !hasKeywords(tokens, 'conflict') &&
    !hasKeywords(tokens, 'duplicate') &&
    !hasKeywords(tokens, 'replace');
  const locking = info.locksRows ? tables.map(bareName) : onlyAdds ? [] : targets;
  const named = tables.map(bareName).filter((table) => !onlyAdds || !targets.includes(table));
  const read = pinned.tables.read([...named, ...(info.changes === 'maybe' ? info.routines : [])]);
  for (const { footprint } of open) {
    const changed = pinned.tables.written(footprint);
    const locked = firstIn(locking, new Set([...changed, ...footprint.locked]));
    if (locked !== undefined) return rowLock(locked);
    const seen = firstIn(read, changed) ?? firstIn(pinned.tables.referencedBy(targets), footprint.inserted);
    if (seen !== undefined) return uncommittedRead(seen);
  }
  return undefined;
}
