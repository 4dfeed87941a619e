import { checkOptions } from '../support/arguments';
import type { StatementRequest } from '../intercept/statement-request';
import { type Context, currentContext, runWithContext } from '../scope/context';
import { prepareOnce } from '../scope/first-use';
import { scopeOf } from '../scope/ownership';
import type { RecordedQuery } from '../scope/recorded-query';
import type { Target } from '../scope/scope';
import { RECORDING_RULES, withCallback } from '../scope/scope-arguments';
import type { ScopeNode } from '../scope/scope-node';
import { Targets } from '../scope/targets';
import { Recording, type RecordingOptions } from './recording';

/**
 * What `recordQueries` resolves to.
 *
 * @example
 * const recorded: Recorded<unknown> = await recordQueries(() => db('users').first());
 */
export interface Recorded<T> {
  result: T;
  queries: readonly RecordedQuery[];
}

interface RecordingCall {
  readonly recording: Recording;
  readonly targets: Targets;
  readonly scope: ScopeNode | undefined;
  /** The calls around this one, and this one. */
  readonly nesting: object[];
}

/** The `recordQueries` calls under way. */
export const recordingCalls = new Set<RecordingCall>();

/**
 * Records the statements that a callback sends, inside a scope or not.
 *
 * @example
 * const { result, queries } = await recordQueries(db, () => db('users').where({ id: 1 }).first());
 * assertQueryCount(queries, 1);
 */
export function recordQueries<T>(callback: () => T, options?: RecordingOptions): Promise<Recorded<Awaited<T>>>;
export function recordQueries<T>(
  target: Target | undefined,
  callback: () => T,
  options?: RecordingOptions,
): Promise<Recorded<Awaited<T>>>;
export async function recordQueries<T>(...args: unknown[]): Promise<Recorded<Awaited<T>>> {
  const { target, callback, options } = withCallback<() => T>('recordQueries', args);
  const targets = new Targets('recordQueries', target, false);
  checkOptions('recordQueries', options, RECORDING_RULES);
  prepareOnce();
  const context = currentContext();
  const recording = new Recording([], { ...(options as RecordingOptions | undefined) });
  const call: RecordingCall = { recording, targets, scope: scopeOf(context), nesting: openCallsIn(context) };
  call.nesting.push(call);
  recordingCalls.add(call);
  try {
    const result = await runWithContext({ recordings: call.nesting }, callback);
    if (recording.overflow) throw recording.overflow;
    return { result, queries: recording.queries };
  } finally {
    recordingCalls.delete(call);
  }
}

function openCallsIn({ recordings = [] }: Context): RecordingCall[] {
  return (recordings as RecordingCall[]).filter((call) => recordingCalls.has(call));
}

/** A server's work descends from no `recordQueries` call. It belongs to those of its scope, unless they are concurrent. */
function callsServedBy(scope: ScopeNode | undefined): RecordingCall[] {
  const candidates = [...recordingCalls].filter((call) => !call.scope || scope?.lineage.includes(call.scope));
  const innermost = candidates.at(-1);
  return candidates.every((call) => innermost?.nesting.includes(call)) ? candidates : [];
}

export function callRecordingsFor(
  request: StatementRequest,
  context: Context,
  scope: ScopeNode | undefined,
): Recording[] {
  const served = context.served ? callsServedBy(scope) : [];
  const calls = served.length > 0 ? served : openCallsIn(context);
  return calls.filter(({ targets }) => targets.include(request.client)).map(({ recording }) => recording);
}
