import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

// Taken at load, so that a test's fake timers neither stop our waits nor count them.
export const { setTimeout: setRealTimeout, clearTimeout: clearRealTimeout, setImmediate: setRealImmediate } = timers;
export const realNow: () => number = performance.now.bind(performance);

export function realSleep(ms: number): Promise<void> {
  return new Promise((resolve) => setRealTimeout(resolve, ms));
}
