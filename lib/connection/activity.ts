import { createHook } from 'node:async_hooks';
import { currentContext } from '../scope/context';
import type { TransactionOrigin } from './transaction-origin';

type Timer = NodeJS.Timeout & { _destroyed: boolean; _repeat: number | null; _idleTimeout: number };

const SLOW_IO = /^(?:FSREQ|FILEHANDLE|PROCESSWRAP|GETADDRINFO|TCPCONNECT|WORKER|ZLIB)|REQUEST$|^UNDICI/;
/** A timer this long is a deadline or an expiry, not a pause. */
const LONGEST_PAUSE_MS = 10_000;
const FEWEST_TO_PRUNE = 64;

// Nobody awaits an unreferenced timer.
const isPending = (timer: Timer): boolean => !timer._destroyed && timer.hasRef();

/** Timers, of which those that have ended are dropped now and then. */
class Timers {
  #list: Timer[] = [];
  #pruneAt = FEWEST_TO_PRUNE;

  add(timer: Timer): void {
    if (this.#list.length >= this.#pruneAt) {
      this.#list = this.#list.filter(isPending);
      this.#pruneAt = FEWEST_TO_PRUNE + 2 * this.#list.length;
    }
    this.#list.push(timer);
  }

  somePending(longestMs = Infinity): boolean {
    return this.#list.some((timer) => isPending(timer) && timer._idleTimeout < longestMs);
  }
}

const watched = new Map<TransactionOrigin | Activity, Activity>();
/** Every timer of the application's since the oldest open transaction began. */
let allTimers = new Timers();

const hook = createHook({
  init(_id, type, _trigger, resource) {
    if (type === 'PROMISE' || (type !== 'Timeout' && !SLOW_IO.test(type))) return;
    const caller = currentContext();
    if (caller.recordings === undefined) return;
    const timer = type === 'Timeout' ? (resource as Timer) : undefined;
    // An interval is housekeeping, unless the transaction itself polls with it.
    if (timer?._repeat === null) allTimers.add(timer);
    for (const begunBy of [...caller.inside, ...caller.after])
      if (begunBy.owns(caller)) watched.get(begunBy)?.note(timer);
  },
});

/** What an open transaction may be waiting for, other than the database. It tells a slow one from a stuck one. */
export class Activity {
  /** It has started I/O since its last statement. */
  startedIo = false;
  readonly #key: TransactionOrigin | Activity;
  #timers: Timers | undefined;
  #timersSinceStatement: Timers | undefined;

  constructor(begunBy: TransactionOrigin | undefined) {
    this.#key = begunBy && !watched.has(begunBy) ? begunBy : this;
    if (watched.size === 0) hook.enable();
    watched.set(this.#key, this);
  }

  get hasOwnTimer(): boolean {
    return this.#timers?.somePending() ?? false;
  }

  /** It has set a timer since its last statement, of a length that one would wait for. */
  get isPausing(): boolean {
    return this.#timersSinceStatement?.somePending(LONGEST_PAUSE_MS) ?? false;
  }

  /** Some work has set a timer, and may wake it then. */
  get mayBeWoken(): boolean {
    return allTimers.somePending();
  }

  /** Its work has set this timer, or without one has started I/O. */
  note(timer: Timer | undefined): void {
    if (!timer) return void (this.startedIo = true);
    (this.#timers ??= new Timers()).add(timer);
    (this.#timersSinceStatement ??= new Timers()).add(timer);
  }

  noteStatement(): void {
    this.startedIo = false;
    this.#timersSinceStatement = undefined;
  }

  stop(): void {
    if (watched.get(this.#key) !== this) return;
    watched.delete(this.#key);
    if (watched.size > 0) return;
    hook.disable();
    allTimers = new Timers();
  }
}
