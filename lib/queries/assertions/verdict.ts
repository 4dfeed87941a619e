import { AssertionError } from 'node:assert';

/** The outcome of a check. It can be explained either way, for the runners that have a `.not`. */
export interface Verdict {
  readonly pass: boolean;
  /** The failure's text for a test that expected the other outcome. */
  readonly message: () => string;
}

/** Throws unless the outcome is the expected one. The stack begins at the caller of `assertion`. */
export function enforce(verdict: Verdict, expected: boolean, assertion: (...parts: never[]) => void): void {
  if (verdict.pass !== expected) throw new AssertionError({ message: verdict.message(), stackStartFn: assertion });
}

export function paragraphs(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join('\n\n');
}
