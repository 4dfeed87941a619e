import type { KnexClient } from '../../intercept/knex-internals';

export const DATABASE_ERROR_KINDS = [
  'uniqueViolation',
  'foreignKeyViolation',
  'deadlock',
  'serializationFailure',
  'connectionLost',
] as const;

/**
 * The failures that `databaseError` can imitate.
 *
 * @example
 * const retried: DatabaseErrorKind[] = ['deadlock', 'serializationFailure'];
 */
export type DatabaseErrorKind = (typeof DATABASE_ERROR_KINDS)[number];

/** The names that a constraint's error mentions. */
export interface ViolatedNames {
  table: string;
  column: string;
  constraint: string;
}

/** An error as a driver raises it, before knex puts the statement in front of its message. */
export interface DriverErrorShape {
  /** The name of its class, among the driver's exports or else the globals. */
  className: string;
  message: string;
  fields: Record<string, unknown>;
}

/** An error as the engine reports it. For SQLite, `code` is the extended one. */
export interface Fault {
  code: string;
  message: string;
  errno?: number;
  sqlState?: string;
}

export interface DriverErrors {
  ofKind(kind: DatabaseErrorKind, names: ViolatedNames): DriverErrorShape;
  /** For a statement that we answer in the engine's place. */
  ofFault(fault: Fault): DriverErrorShape;
}

/** An error of the client's driver. */
export function driverError(client: KnexClient, { className, message, fields }: DriverErrorShape): Error {
  // The drivers' constructors all differ, so only the prototype is theirs.
  const error = new Error(message);
  const type: unknown = Reflect.get(client.driver ?? {}, className) ?? Reflect.get(globalThis, className);
  if (typeof type === 'function') Object.setPrototypeOf(error, type.prototype as object);
  return Object.assign(error, fields);
}
