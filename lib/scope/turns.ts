import type { Call } from '../dialects/driver';
import type { Difference } from '../dialects/plan';
import { clearRealTimeout, realNow, setRealTimeout } from '../real-time';
import { type Context, unobserved } from './context';
import type { EmulatedTransaction } from './emulated-transaction';
import { patienceFor } from './patience';
import type { SavepointStack } from './savepoint-stack';
import type { VirtualConnection } from './virtual-connection';

/** Something that needs the pinned connection to itself for a moment. */
export interface Job {
  /** `undefined` for our own work. The jobs of one connection keep their order. */
  readonly connection: VirtualConnection | undefined;
  readonly context: Context;
  readonly call?: Call;
  /** The transactions that it has had to wait for. */
  waitedFor?: Set<EmulatedTransaction>;
  waitingSince?: number;
  /** Whether it must wait while another's transaction has the turn. */
  needsTurn(): boolean;
  /** Whether it only reads, and nothing that an open transaction has written. */
  isHarmless(): boolean;
  /** Must lead to `Turns.finish`. */
  start(): void;
  refuse(difference: Difference): void;
}

const CHECK_EVERY_MS = 10;
const CURSOR_PATIENCE_MS = 2000;
const CURSOR_IN_THE_WAY: Difference = {
  code: 'KNEX_SANDBOX_CONNECTION_BUSY',
  what: "An open cursor or COPY occupies the scope's one connection, and may be waiting for this statement.",
  remedy: "Read the rows with knex's stream(), or run this test under withRestore().",
};

/**
 * Savepoints are a stack, so the application's transactions take turns: a rollback would take along whatever else
 * ran in between. Work that the holder is waiting for cannot wait for the holder, and is let in as a guest.
 */
export class Turns {
  readonly #stack: SavepointStack;
  readonly #longestWaitMs: number;
  #waiting: Job[] = [];
  #running: Job | undefined;
  #starting = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(stack: SavepointStack, longestWaitMs: number) {
    this.#stack = stack;
    this.#longestWaitMs = longestWaitMs;
  }

  get running(): Job | undefined {
    return this.#running;
  }

  get isIdle(): boolean {
    return !this.#running && this.#waiting.length === 0;
  }

  wouldStart(job: Job): boolean {
    return (
      !this.#running && this.#admits(job) && !this.#waiting.some(({ connection }) => connection === job.connection)
    );
  }

  request(job: Job): void {
    if (this.isIdle && this.#admits(job)) return this.#start(job);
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

  #admits(job: Job): boolean {
    const { holder } = this.#stack;
    if (!holder || holder.connection === job.connection || !job.needsTurn()) return true;
    if (
      holder.flow &&
      (job.context.inside.includes(holder.flow) || (holder.flow.owns(job.context) && job.isHarmless()))
    )
      return true;
    (job.waitedFor ??= new Set()).add(holder);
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
      while (!this.#running && this.#startFirst((job) => this.#admits(job)));
    } finally {
      this.#starting = false;
    }
    if (this.#waiting.length > 0) this.#running?.call?.cursor?.drain();
    this.#watch();
  }

  #startFirst(test: (job: Job) => boolean): boolean {
    const blocked = new Set<Job['connection']>();
    for (const [index, job] of this.#waiting.entries()) {
      if (!blocked.has(job.connection) && test(job)) {
        this.#waiting.splice(index, 1);
        this.#start(job);
        return true;
      }
      if (job.connection) blocked.add(job.connection);
    }
    return false;
  }

  #watch(): void {
    if (this.#waiting.length > 0) {
      this.#timer ??= unobserved(() => setRealTimeout(() => this.#breakDeadlock(), CHECK_EVERY_MS));
    } else if (this.#timer) {
      clearRealTimeout(this.#timer);
      this.#timer = undefined;
    }
  }

  #breakDeadlock(): void {
    this.#timer = undefined;
    const now = realNow();
    const { holder } = this.#stack;
    const waited = (job: Job, since = 0): number => now - Math.max(job.waitingSince ?? 0, since);
    if (this.#running?.call?.cursor?.drain() === false) {
      for (const job of this.withdraw((each) => Boolean(each.connection) && waited(each) > CURSOR_PATIENCE_MS))
        job.refuse(CURSOR_IN_THE_WAY);
    } else if (holder && !this.#running) {
      const isDue = (job: Job): boolean =>
        waited(job, holder.idleSince) >= patienceFor(job, holder) ||
        waited(job, holder.heldSince) >= this.#longestWaitMs;
      if (!this.#startFirst((job) => isDue(job) && job.isHarmless()) && this.#startFirst(isDue))
        holder.hasYielded = true;
    }
    this.#advance();
  }
}
