import type { Call } from '../dialects/common/driver';
import type { Difference } from '../dialects/common/statement-info';
import { clearRealTimeout, realNow, setRealTimeout } from '../support/real-time';
import { unobserved } from '../scope/context';
import type { Caller } from './owner';
import type { SavepointStack } from './savepoint-stack';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Session } from './session';
import { guestKind, patienceFor } from './patience';

/** Something that needs the pinned connection to itself for a moment. */
export interface Job {
  /** `undefined` for our own work. The jobs of one connection keep their order. */
  readonly session: Session | undefined;
  readonly caller: Caller;
  readonly call?: Call;
  /** The transactions that it has had to wait for. */
  waitedFor?: Set<EmulatedTransaction>;
  waitingSince?: number;
  /** Whether it must wait while another's transaction has the turn. */
  needsTurn(): boolean;
  /** Whether it only reads, and nothing that an open transaction has written. */
  isHarmless(): boolean;
  waitFor(holder: EmulatedTransaction): void;
  /** The holder has been idle for so long that in production this job would have finished by now. */
  noteHeldBack?(holder: EmulatedTransaction): void;
  /** Must lead to `StatementQueue.finish`. */
  start(): void;
  refuse(difference: Difference): void;
}

const CHECK_EVERY_MS = 10;
const HELD_BACK_MS = 20;
const LONGEST_WAIT_MS = 60_000;
const CURSOR_PATIENCE_MS = 2000;
const CURSOR_IN_THE_WAY: Difference = {
  code: 'KNEX_SANDBOX_CONNECTION_BUSY',
  what: "An open cursor or COPY occupies the scope's one connection, and may be waiting for this statement.",
  remedy: "Read the rows with knex's stream(), or run this test under withRestore().",
};

/**
 * Savepoints are a stack, so the application's transactions take queue: a rollback would take along whatever else
 * ran in between. Work that the holder is waiting for cannot wait for the holder, and is let in as a guest.
 */
export class StatementQueue {
  readonly #stack: SavepointStack;
  #waiting: Job[] = [];
  #running: Job | undefined;
  #starting = false;
  /** The holder that admits none of the waiting jobs. It spares a look at thousands after each of its statements. */
  #stalledBy: EmulatedTransaction | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(stack: SavepointStack) {
    this.#stack = stack;
  }

  get running(): Job | undefined {
    return this.#running;
  }

  get isIdle(): boolean {
    return !this.#running && this.#waiting.length === 0;
  }

  wouldStart(job: Job): boolean {
    return !this.#running && this.#admits(job) && !this.#waiting.some(({ session }) => session === job.session);
  }

  request(job: Job): void {
    if ((this.isIdle || this.#isStalled) && this.wouldStart(job)) return this.#start(job);
    if (this.#admits(job)) this.#stalledBy = undefined;
    job.waitingSince = realNow();
    this.#waiting.push(job);
    this.#advance();
  }

  /** Puts a job in the place of the running one, which only held the connection for it. */
  handOver(job: Job): void {
    job.waitedFor = this.#running?.waitedFor;
    this.#start(job);
  }

  finish(): void {
    this.#running = undefined;
    if (this.#waiting.length > 0) this.#advance();
  }

  withdraw(test: (job: Job) => boolean): Job[] {
    const withdrawn = this.#waiting.filter(test);
    if (withdrawn.length > 0) this.#waiting = this.#waiting.filter((job) => !test(job));
    this.#watch();
    return withdrawn;
  }

  get #isStalled(): boolean {
    return this.#stalledBy !== undefined && this.#stalledBy === this.#stack.holder;
  }

  #admits(job: Job): boolean {
    const { holder } = this.#stack;
    if (!holder || holder.session === job.session || !job.needsTurn()) return true;
    const { begunBy } = holder;
    // Work that would wait for the pool in production cannot be what the holder awaits, short of a bug.
    if (begunBy && job.caller.inside.includes(begunBy) && !job.session?.waitsForPool(holder)) return true;
    if (begunBy?.owns(job.caller) && job.isHarmless()) return true;
    job.waitFor(holder);
    return false;
  }

  #start(job: Job): void {
    this.#running = job;
    job.start();
  }

  /** A loop, not recursion: thousands of jobs may finish as soon as they start. */
  #advance(): void {
    if (this.#starting) return;
    this.#starting = true;
    try {
      while (!this.#running && !this.#isStalled) {
        if (this.#startFirst((job) => this.#admits(job))) continue;
        this.#stalledBy = this.#stack.holder;
        break;
      }
    } finally {
      this.#starting = false;
    }
    if (this.#waiting.length > 0) this.#running?.call?.cursor?.drain();
    this.#watch();
  }

  #startFirst(test: (job: Job) => boolean): boolean {
    const blocked = new Set<Job['session']>();
    for (const [index, job] of this.#waiting.entries()) {
      if (!blocked.has(job.session) && test(job)) {
        this.#waiting.splice(index, 1);
        this.#stalledBy = undefined;
        this.#start(job);
        return true;
      }
      if (job.session) blocked.add(job.session);
    }
    return false;
  }

  #watch(): void {
    if (this.#waiting.length > 0) {
      const delay = this.#stack.holder?.yieldingTo ? 1 : CHECK_EVERY_MS;
      this.#timer ??= unobserved(() => setRealTimeout(() => this.#breakDeadlock(), delay));
    } else if (this.#timer) {
      clearRealTimeout(this.#timer);
      this.#timer = undefined;
    }
  }

  #breakDeadlock(): void {
    this.#timer = this.#stalledBy = undefined;
    const now = realNow();
    const { holder } = this.#stack;
    const waited = (job: Job, since = 0): number => now - Math.max(job.waitingSince ?? 0, since);
    if (this.#running?.call?.cursor?.drain() === false) {
      for (const job of this.withdraw((each) => Boolean(each.session) && waited(each) > CURSOR_PATIENCE_MS))
        job.refuse(CURSOR_IN_THE_WAY);
    } else if (holder && !this.#running) {
      const letIn = (job: Job, onlyHarmless: boolean): boolean => {
        const guest = guestKind(job, holder);
        if (waited(job, holder.idleSince) >= HELD_BACK_MS) job.noteHeldBack?.(holder);
        const isDue =
          waited(job, holder.idleSince) >= patienceFor(guest, holder) ||
          waited(job, holder.heldSince) >= LONGEST_WAIT_MS;
        if (!isDue || (onlyHarmless && guest !== 'harmless')) return false;
        holder.noteGuest(guest);
        return true;
      };
      if (!this.#startFirst((job) => letIn(job, true))) this.#startFirst((job) => letIn(job, false));
    }
    this.#advance();
  }
}
