import type { EmulatedTransaction } from './emulated-transaction';
import type { Job } from './turns';

const BRIEF_MS = 25;
const UNEXPLAINED_MS = 1000;
const PERHAPS_BUSY_MS = 3000;

/**
 * How long the transaction whose turn it is must be idle before we conclude that it is waiting for this job.
 * Erring on the short side is never silent: work that a rollback then takes along is reported.
 */
export function patienceFor(job: Job, holder: EmulatedTransaction): number {
  const { activity, flow } = holder;
  if (activity.hasOwnTimer) return Infinity;
  if (job.isHarmless()) return BRIEF_MS;
  if (activity.startedIo) return PERHAPS_BUSY_MS;
  if (!flow || flow.owns(job.context)) return BRIEF_MS;
  if (activity.hasOtherTimer) return PERHAPS_BUSY_MS;
  return holder.hasYielded ? BRIEF_MS : UNEXPLAINED_MS;
}
