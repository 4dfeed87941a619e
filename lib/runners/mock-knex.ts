import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import type { Knex } from 'knex';
import {
  checkCallback,
  invalidArgument,
  isKnex,
  kindOf,
  messageOf,
  mockInstance,
  type MockKnex,
  overlay,
  SandboxError,
  setRealImmediate,
  SharedChanges,
} from '../core';

/**
 * A statement that waits for its answer, as mock-knex presents it.
 *
 * @example
 * const answer = (query: MockKnexQuery) => query.response(query.method === 'select' ? [] : 1);
 */
export interface MockKnexQuery {
  sql: string;
  bindings?: unknown[];
  method?: string;
  step: number;
  transacting: boolean;
  response(value?: unknown, options?: { stream?: boolean }): void;
  reject(error: Error | string): void;
}

/**
 * mock-knex's own tracker.
 *
 * @example
 * const answerAll = (tracker: MockKnexTracker) => tracker.on('query', (query) => query.response([]));
 */
export interface MockKnexTracker extends EventEmitter {
  on(event: 'query', listener: (query: MockKnexQuery, step: number) => void): this;
  once(event: 'query', listener: (query: MockKnexQuery, step: number) => void): this;
  install(): void;
  uninstall(): void;
  readonly tracking: boolean;
  readonly queries: {
    count(): number;
    first(): TrackedQuery | undefined;
    last(): TrackedQuery | undefined;
    step(step: number): TrackedQuery | undefined;
  };
}

type TrackedQuery = Pick<MockKnexQuery, 'sql' | 'bindings' | 'method'>;
type Listener = (query: MockKnexQuery) => void;

const changes = new SharedChanges();

try {
  // mock-knex loads Bluebird at its first use, and Bluebird keeps the timers that it finds, even a test's fake ones.
  createRequire(require.resolve('mock-knex'))('bluebird');
} catch {
  // If mock-knex is missing, `withMockKnex` says so.
}

/**
 * Lets mock-knex answer all of this instance's statements while the callback runs, with no database.
 * Recording and assertions work as usual. Other instances stay real, and this one is real again afterwards.
 *
 * @example
 * await withMockKnex(db, async (tracker) => {
 *   tracker.on('query', (query) => query.response([{ id: 1 }]));
 *   await db('users'); // [{ id: 1 }]
 * });
 */
export async function withMockKnex<T>(knex: Knex, callback: (tracker: MockKnexTracker) => T): Promise<Awaited<T>> {
  if (!isKnex(knex) || knex.isTransaction) {
    const got = isKnex(knex) ? 'a transaction' : kindOf(knex);
    throw invalidArgument('withMockKnex', `expected a knex instance, got ${got}.`);
  }
  checkCallback('withMockKnex', callback);
  const mockKnex = loadMockKnex();
  const tracker = mockKnex.getTracker();
  const unmock = mockOrExplain(knex, mockKnex);
  const stopTracking = changes.hold(tracker, () => startTracking(tracker));
  try {
    return await callback(tracker);
  } finally {
    // A stream gives its connection back just after its last row.
    await new Promise((resolve) => setRealImmediate(resolve));
    stopTracking();
    unmock();
  }
}

function loadMockKnex(): MockKnex & { getTracker(): MockKnexTracker } {
  try {
    require.resolve('mock-knex');
  } catch (cause) {
    const message = 'withMockKnex needs the package mock-knex. Run: npm install --save-dev mock-knex';
    throw new SandboxError('KNEX_SANDBOX_MOCK_KNEX_MISSING', message, { cause });
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer, which has no types
  return require('mock-knex') as ReturnType<typeof loadMockKnex>;
}

/** Each release of mock-knex lists the versions of knex that it can mock. */
function mockOrExplain(knex: Knex, mockKnex: MockKnex): () => void {
  try {
    return mockInstance(knex, mockKnex);
  } catch (cause) {
    if (!messageOf(cause).startsWith('Unable to locate version')) throw cause;
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer
    const { version } = require('mock-knex/package.json') as { version: string };
    const message = `mock-knex ${version} does not know this version of knex. Run: npm install --save-dev mock-knex@latest`;
    throw new SandboxError('KNEX_SANDBOX_MOCK_KNEX_MISSING', message, { cause });
  }
}

/** The tracker is one for the process, so it is left as it was found. */
function startTracking(tracker: MockKnexTracker): () => void {
  const wasTracking = tracker.tracking;
  const listeners = tracker.rawListeners('query') as Listener[];
  if (!wasTracking) tracker.install();
  // mock-knex would wait for ever, and the instance would stay mocked for the tests that follow.
  const undoEmit = overlay(tracker, {
    emit(event: string, query: MockKnexQuery, step: number): boolean {
      const heard = EventEmitter.prototype.emit.call(tracker, event, query, step);
      if (!heard && event === 'query') query.reject(unanswered());
      return heard;
    },
  });
  return () => {
    undoEmit();
    if (!wasTracking) tracker.uninstall();
    tracker.removeAllListeners('query');
    for (const listener of listeners) tracker.on('query', listener);
  };
}

function unanswered(): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_UNANSWERED_QUERY',
    "Nothing listens for this mocked statement. Call tracker.on('query', (query) => query.response(...)) before it runs.",
  );
}
