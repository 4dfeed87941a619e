import type { Call } from '../dialects/common/driver';
import type { Difference } from '../dialects/common/statement-info';
import { clearRealTimeout, realNow, setRealTimeout } from '../support/real-time';
import type { Session } from './session';
import type { Wait } from './wait';

/** Something that needs the pinned connection to itself for a moment. */
export interface Job {
  /** `undefined` for our own work. The jobs of one session keep their order. */
  readonly session: Session | undefined;
  readonly call?: Call;
  /** The wait that keeps it from starting now, if there is one. */
  currentWait(): Wait | undefined;
  /** Must lead to `finish` or `postpone`. */
  start(): void;
  refuse(difference: Difference): void;
}

const TICK_MS = 10;
const CURSOR_LIMIT_MS = 2000;
const CURSOR_IN_THE_WAY: Difference = {
  code: 'KNEX_SANDBOX_CONNECTION_BUSY',
  what: "An open cursor or COPY occupies the scope's one connection, and may be waiting for this statement.",
  remedy: "Read the rows with knex's stream(), or run this test under withRestore().",
};

/** Runs jobs one at a time, in order of arrival. A job that must wait for a transaction lets later ones pass. */
export class StatementQueue {
  running: Job | undefined;
  #ready: Job[] = [];
  /** A job that is behind another of its session shares that one's wait. */
  readonly #waiting = new Map<Job, Wait>();
  readonly #waitsBySession = new Map<Session | undefined, Wait>();
  #isStarting = false;
  #mayWake = false;
  #cursorBusySince: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  get isIdle(): boolean {
    return !this.running && this.#ready.length === 0 && this.#waiting.size === 0;
  }

  wouldStart(job: Job): boolean {
    return !this.running && this.#ready.length === 0 && !this.#waitOf(job);
  }

  request(job: Job): void {
    if (this.wouldStart(job)) return this.start(job);
    this.#ready.push(job);
    this.#advance();
  }

  /** Starts a job at once: the connection is free, or the running job only held it for this one. */
  start(job: Job): void {
    this.running = job;
    job.start();
  }

  finish(): void {
    this.running = undefined;
    if (!this.isIdle) this.#advance();
  }

  /** The running job has found that it must wait, and has left no trace. */
  postpone(job: Job): void {
    this.#ready.unshift(job);
    this.finish();
  }

  /** A transaction has given up locks, so some waits may be over. */
  wake(): void {
    this.#mayWake = this.#waiting.size > 0;
  }

  withdraw(test: (job: Job) => boolean): Job[] {
    if (this.#ready.length + this.#waiting.size === 0) return [];
    this.#requeue();
    const withdrawn = this.#ready.filter(test);
    this.#ready = this.#ready.filter((job) => !test(job));
    this.#advance();
    return withdrawn;
  }

  #waitOf(job: Job): Wait | undefined {
    return (job.session && this.#waitsBySession.get(job.session)) ?? job.currentWait();
  }

  #requeue(): void {
    this.#ready = [...this.#waiting.keys(), ...this.#ready];
    this.#waiting.clear();
    this.#waitsBySession.clear();
    this.#mayWake = false;
  }

  /** A loop, not recursion: thousands of jobs may finish as soon as they start. */
  #advance(): void {
    if (this.#isStarting) return;
    this.#isStarting = true;
    try {
      while (!this.running) {
        if (this.#mayWake) this.#requeue();
        const job = this.#ready.shift();
        if (!job) break;
        const wait = this.#waitOf(job);
        if (wait) {
          this.#waiting.set(job, wait);
          this.#waitsBySession.set(job.session, wait);
        } else this.start(job);
      }
    } finally {
      this.#isStarting = false;
    }
    const needsTicks = this.#ready.length + this.#waiting.size > 0;
    if (needsTicks) {
      this.running?.call?.cursor?.drain();
      this.#timer ??= setRealTimeout(() => this.#tick(), TICK_MS);
    } else if (this.#timer) {
      clearRealTimeout(this.#timer);
      this.#timer = this.#cursorBusySince = undefined;
    }
  }

  #tick(): void {
    this.#timer = undefined;
    const waits = [...this.#waiting.values()];
    const busy = new Set([this.running, ...this.#ready].map((job) => job?.session));
    // Idle time is counted in ticks, not read from a clock, so that a stalled process adds none.
    for (const transaction of new Set(waits.map((wait) => wait.transaction)))
      if (!busy.has(transaction.session)) transaction.idleMs += TICK_MS;
    [...this.#waiting].find(([job]) => this.#isDeadlocked(job))?.[1].giveUp();
    if (waits.some((wait) => wait.isOver)) this.wake();
    this.#refuseBehindCursor();
    this.#advance();
  }

  /** Whether the job waits for a lock whose holder, perhaps by way of others, waits for one of this job's session. */
  #isDeadlocked({ session }: Job): boolean {
    const seen = new Set<Session | undefined>();
    let next = session;
    while (next && !seen.has(next)) {
      seen.add(next);
      const wait = this.#waitsBySession.get(next);
      next = wait?.isCertain && !wait.isOver ? wait.transaction.session : undefined;
    }
    return next !== undefined && next === session;
  }

  #refuseBehindCursor(): void {
    const isStuck = this.running?.call?.cursor?.drain() === false;
    this.#cursorBusySince = isStuck ? (this.#cursorBusySince ?? realNow()) : undefined;
    if (realNow() - (this.#cursorBusySince ?? Infinity) < CURSOR_LIMIT_MS) return;
    for (const job of this.withdraw(({ session }) => session !== undefined)) job.refuse(CURSOR_IN_THE_WAY);
  }
}
