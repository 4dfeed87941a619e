// A runner calls its client in the same tick, which is how the client learns whose statement it has.
import type { KnexRunner } from './knex-internals';

let calling: KnexRunner | undefined;

export function callAs<T>(runner: KnexRunner, call: () => T): T {
  calling = runner;
  try {
    return call();
  } finally {
    calling = undefined;
  }
}

/** Only the first to ask is told, so that a listener's own statement is not taken for the runner's. */
export function takeCallingRunner(): KnexRunner | undefined {
  const runner = calling;
  calling = undefined;
  return runner;
}
