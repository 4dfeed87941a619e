import type { EmulatedTransaction } from './emulated-transaction';
import type { Job } from './statement-queue';

const BRIEF_MS = 25;
const OWN_IO_MS = 500;
const UNEXPLAINED_MS = 1000;
const PERHAPS_BUSY_MS = 3000;

/** Work that only reads what the holder has not written, other work of the holder's own line, and the rest. */
export type Guest = 'harmless' | 'own' | 'other';

export function guestKind(job: Job, { begunBy }: EmulatedTransaction): Guest {
  if (job.isHarmless()) return 'harmless';
  return !begunBy || begunBy.owns(job.caller) ? 'own' : 'other';
}

/**
 * How long the transaction whose turn it is must be idle before we conclude that it is waiting for such a guest.
 * Erring on the short side is never silent: work that a rollback then takes along is reported.
 */
export function patienceFor(guest: Guest, holder: EmulatedTransaction): number {
  const { activity } = holder;
  // The holder's own line of work has most likely gone past its earlier timers, to await this very job.
  if (guest === 'own' ? activity.isPausing : guest === 'other' && activity.hasOwnTimer) return Infinity;
  // What it waits for may well take many statements.
  if (holder.yieldingTo?.has(guest) && (guest === 'harmless' || !activity.startedIo)) return 0;
  if (guest === 'harmless') return activity.hasOwnTimer ? UNEXPLAINED_MS : BRIEF_MS;
  if (guest === 'own') return activity.startedIo ? OWN_IO_MS : BRIEF_MS;
  if (activity.startedIo || activity.mayBeWoken) return PERHAPS_BUSY_MS;
  return holder.hasYielded ? BRIEF_MS : UNEXPLAINED_MS;
}
