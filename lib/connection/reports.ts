import type { Difference } from '../dialects/common/statement-info';
import { SandboxError } from '../support/errors';
import type { Origin } from '../intercept/builder-origin';
import { emitWarning } from '../support/warnings';

const DEFAULT_REMEDY = 'Run this test under withRestore(), or its suite under useRestore().';
const LONGEST_STATEMENT = 300;
// Everything after the keyword goes, since a password may be quoted in many ways.
const SECRET = /\b(password\b(?![_"`])\s*(?=['"$(=]|for\b|e')|identified\s+(?:by|with|via)\b|connection\s+(?='))[^]*/i;
const warned = new Set<string>();
const lateListeners = new WeakMap<object, LateListener>();

/** Gets the error of a late statement. `warn` prints it, and is missing if the scope itself fails with that error. */
export type LateListener = (error: SandboxError, warn?: () => void) => void;

interface EndedScope {
  readonly parent?: EndedScope;
}

/** Leaves it to the listener to report the late statements of a scope, and of the scopes inside it. */
export function onLateStatement(scope: object, listener: LateListener): void {
  lateListeners.set(scope, listener);
}

function lateListenerFor(difference: Difference & { endedScope?: EndedScope }): LateListener | undefined {
  let scope = difference.endedScope;
  while (scope && !lateListeners.has(scope)) scope = scope.parent;
  return scope && lateListeners.get(scope);
}

function shown(sql: string): string {
  const text = sql
    .slice(0, 20 * LONGEST_STATEMENT)
    .replace(SECRET, '$1 ...')
    .replace(/\s+/g, ' ')
    .trim();
  return text.length > LONGEST_STATEMENT ? `${text.slice(0, LONGEST_STATEMENT)} ...` : text;
}

/** What happened, the statement and the user's line, then what to do. */
export function reportOf(difference: Difference, origin?: Origin, cause?: unknown): SandboxError {
  const error = errorOf(difference, origin, cause);
  lateListenerFor(difference)?.(error);
  return error;
}

function errorOf({ code, what, remedy = DEFAULT_REMEDY }: Difference, origin?: Origin, cause?: unknown): SandboxError {
  const compose = (): string => {
    const location = origin?.site?.location;
    return [what, origin?.sql && `  statement: ${shown(origin.sql)}`, location && `  line: ${location}`, remedy]
      .filter(Boolean)
      .join('\n');
  };
  let message = compose();
  const error = new SandboxError(code, message, cause === undefined ? undefined : { cause });
  origin?.site?.whenKnown(() => {
    message = compose();
    // Our own frames would only bury the line that matters.
    if (origin.site?.location) error.stack = `${error.name}: ${message}\n    at ${origin.site.location}`;
  });
  // knex would put the statement before the message, with its bindings filled in.
  return Object.defineProperty(error, 'message', { get: () => message, set() {} });
}

export function warnOnce(difference: Difference, origin: Origin | undefined): void {
  const warn = (): void => {
    const key = `${difference.code} ${origin?.site?.location ?? origin?.sql ?? difference.what}`;
    if (warned.has(key)) return;
    warned.add(key);
    emitWarning(errorOf(difference, origin));
  };
  if (origin?.site) origin.site.whenKnown(warn);
  else warn();
}

/** The error for a statement that no scope can fail for. It is a warning too, since nobody may be left to catch it. */
export function refuseAloud(difference: Difference, origin: Origin): SandboxError {
  const error = errorOf(difference, origin);
  const warn = (): void => warnOnce(difference, origin);
  const listener = lateListenerFor(difference);
  if (listener) listener(error, warn);
  else warn();
  return error;
}
