import { createHook } from 'node:async_hooks';
import { currentContext } from './context';
import type { Flow } from './flow';

type Timer = NodeJS.Timeout & { _destroyed: boolean; _repeat: number | null };

const SLOW_IO = /^(?:FSREQ|FILEHANDLE|PROCESSWRAP|GETADDRINFO|TCPCONNECT|WORKER|ZLIB)|REQUEST$|^UNDICI/;
const PRUNE_AT = 64;
const watching = new Set<Activity>();

const hook = createHook({
  init(_id, type, _trigger, resource) {
    if (type === 'PROMISE') return;
    if (type === 'Timeout') for (const activity of watching) activity.noteTimer(resource as Timer);
    else if (SLOW_IO.test(type)) for (const activity of watching) activity.noteIo();
  },
});

// Intervals and unreferenced timers are housekeeping that nobody awaits.
const isPending = (timer: Timer): boolean => !timer._destroyed && timer._repeat === null && timer.hasRef();

/** What an open transaction may be waiting for, other than the database. It tells a slow one from a stuck one. */
export class Activity {
  /** It has started I/O since its last statement. */
  startedIo = false;
  readonly #flow: Flow | undefined;
  #ownTimers: Timer[] = [];
  #otherTimers: Timer[] = [];

  constructor(flow: Flow | undefined) {
    this.#flow = flow;
    if (watching.size === 0) hook.enable();
    watching.add(this);
  }

  get hasOwnTimer(): boolean {
    return (this.#ownTimers = this.#ownTimers.filter(isPending)).length > 0;
  }

  /** Other work of a scope has set a timer since the transaction began, and may wake it then. */
  get hasOtherTimer(): boolean {
    return (this.#otherTimers = this.#otherTimers.filter(isPending)).length > 0;
  }

  noteTimer(timer: Timer): void {
    const context = currentContext();
    if (context.recordings === undefined) return;
    const timers = this.#flow?.owns(context) ? this.#ownTimers : this.#otherTimers;
    if (timers.length % PRUNE_AT === PRUNE_AT - 1) timers.splice(0, Infinity, ...timers.filter(isPending));
    timers.push(timer);
  }

  noteIo(): void {
    this.startedIo ||= this.#flow?.owns(currentContext()) ?? false;
  }

  stop(): void {
    if (watching.delete(this) && watching.size === 0) hook.disable();
  }
}
