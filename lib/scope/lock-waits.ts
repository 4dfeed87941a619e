// A scope keeps its locks until it ends, so whatever waits for one while the test waits for that would hang. One slow
// timer looks for work that stands still, and only then asks the server, on a connection of its own, who waits for whom.
import timers from 'node:timers';
import { type PinnedConnection, pinnedConnections } from '../connection/pinned-connection';
import type { Origin } from '../intercept/builder-origin';
import type { KnexConnection } from '../intercept/knex-internals';
import { unobserved, unobservedUntilDone } from './context';
import { inspectLocks, type OutsideStatement, reportTurnWait, type TurnWait } from './lock-reports';
import { rootScopes } from './ownership';
import { isAwaitingResponse } from './sent-requests';

// Taken at load, before a test can fake them.
const { setInterval, clearInterval } = timers;
const TICK_MS = 200;
/** Time is counted in ticks, so that a busy process does not look like a waiting one. */
const STALLED_TICKS = 4;
/** For a test that sends nothing, and shows no sign of waiting for another process. */
const IDLE_TICKS = 9;
/** A stream that is left half read never finishes. */
const FORGOTTEN_TICKS = 50;

let timer: NodeJS.Timeout | undefined;
let tick = 0;
let lastStatement = 0;
let lastInspection = -STALLED_TICKS;
let isInspecting = false;
const outsideStatements = new Map<OutsideStatement, number>();
const turnWaits = new Map<TurnWait, number>();
const runningJobs = new WeakMap<object, number>();

const isStalled = (since: number): boolean => tick - since >= STALLED_TICKS;

/** Called when a scope opens. The timer keeps no process alive, and stops when no scope is left. */
export function watchLockWaits(): void {
  noteStatement();
  timer ??= unobserved(() => setInterval(onTick, TICK_MS).unref());
}

export function noteStatement(): void {
  lastStatement = tick;
}

/** Watches a statement that runs beside the scopes, until the returned function is called. */
export function trackOutsideStatement(connection: KnexConnection, sender: string, origin: Origin): () => void {
  const statement = { connection, sender, origin };
  outsideStatements.set(statement, tick);
  return () => outsideStatements.delete(statement);
}

/** Watches a scope that needs a connection, until the returned function is called. */
export function trackTurnWait(wait: TurnWait): () => void {
  turnWaits.set(wait, tick);
  return () => turnWaits.delete(wait);
}

function hasStalledJob({ queue: { running } }: PinnedConnection): boolean {
  // Work of ours has no session. It limits its own waits, and has its own reports.
  if (!running?.session) return false;
  const since = runningJobs.get(running) ?? tick - 1;
  runningJobs.set(running, since);
  return isStalled(since);
}

function mayWaitForAnotherProcess(): boolean {
  return isAwaitingResponse() || process.getActiveResourcesInfo().includes('ProcessWrap');
}

function onTick(): void {
  tick++;
  if (rootScopes.size === 0) {
    clearInterval(timer);
    timer = undefined;
    outsideStatements.clear();
    return;
  }
  for (const [statement, since] of outsideStatements)
    if (tick - since > FORGOTTEN_TICKS) outsideStatements.delete(statement);
  const isIdle = isStalled(lastStatement);
  for (const [wait, since] of turnWaits) if (isIdle && isStalled(since) && reportTurnWait(wait)) turnWaits.delete(wait);

  const scoped = [...pinnedConnections].filter(hasStalledJob);
  const outside = [...outsideStatements].filter(([, since]) => isStalled(since)).map(([statement]) => statement);
  const isSuspect =
    scoped.length + outside.length > 0 ||
    (isIdle && (tick - lastStatement >= IDLE_TICKS || mayWaitForAnotherProcess()));
  if (!isSuspect || isInspecting || !isStalled(lastInspection)) return;
  isInspecting = true;
  lastInspection = tick;
  void unobservedUntilDone(() => inspectLocks(scoped, outside)).then(() => (isInspecting = false));
}
