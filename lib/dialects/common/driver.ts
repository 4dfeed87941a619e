import type { Fault } from './driver-error-shape';
import type { SessionProfile } from './session-state';
import type { Resume, Work } from './work';

export type { Fault };
export type Row = Record<string, unknown>;

/** One statement of a call's text, or a statement of ours to answer the call with. */
export interface Part {
  text: string;
  bindings: readonly unknown[];
}

/** One call of the application, or of knex, on a driver's connection. */
export interface Call {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  /** What the driver does with a text of several statements: runs `all`, runs the `first`, or fails. */
  readonly runs: 'all' | 'first' | 'none';
  /** The caller cannot wait for a turn. */
  readonly synchronous?: boolean;
  /** Runs the call, or one part of it, on the real connection. */
  send(part?: Part): Work<unknown>;
  /** The driver's result for a statement that changes no row, when we do not send it. */
  acknowledge(command: string): unknown;
  /** The driver's result for a text of several statements. */
  combine(results: unknown[]): unknown;
  /** Present on a cursor, which occupies the connection for as long as its reader likes. */
  readonly cursor?: {
    /** Reads the remaining rows into memory; false if the cursor cannot. */
    drain(): boolean;
    close(): void;
  };
}

/** Where a connection proxy sends the calls made on it. */
export interface ProxyTarget {
  submit(call: Call, done: Resume): void;
  /** The application closes its connection, which rolls back its transaction. */
  close(): void;
  /** The call that is being made is knex's, which keeps nothing of the driver's afterwards. */
  readonly isKnexCall?: boolean;
  /** Absent where every call is refused. */
  readonly profile?: SessionProfile;
  readonly transactionState: 'none' | 'open' | 'aborted';
}

/** A real connection, as one driver presents it. */
export interface Driver {
  /** The application's calls return their results, and cannot wait. */
  readonly synchronous?: boolean;
  /** Runs a statement of ours. The application's type parsers do not apply. */
  query(sql: string, bindings?: readonly unknown[]): Work<Row[]>;
  error(fault: Fault): Error;
  /** The members in which a proxy differs from the real connection. */
  proxy(target: ProxyTarget): object;
}

/** Splits off the callback that ends a driver method's arguments. */
export function takeCallback<F>(args: unknown[]): F | undefined {
  while (args.length > 0 && args.at(-1) === undefined) args.pop();
  return typeof args.at(-1) === 'function' ? (args.pop() as F) : undefined;
}

export function listOf(bindings: unknown): readonly unknown[] {
  return Array.isArray(bindings) ? bindings : [];
}
