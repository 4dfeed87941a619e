import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

// Taken at load, so that a test's fake timers neither stop our waits nor count them.
export const { setTimeout: setRealTimeout, clearTimeout: clearRealTimeout, setImmediate: setRealImmediate } = timers;
export const realNow: () => number = performance.now.bind(performance);

export function realSleep(ms: number): Promise<void> {
  return new Promise((resolve) => setRealTimeout(resolve, ms));
}

/** Resolves to whether the promise settled in time. */
export function realTimeout(promise: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setRealTimeout(resolve, ms, false);
    const settled = (): void => {
      clearRealTimeout(timer);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}
