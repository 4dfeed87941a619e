import type {
  DatabaseErrorKind,
  DriverErrors,
  DriverErrorShape,
  Fault,
  ViolatedNames,
} from '../common/driver-error-shape';

export const FOREIGN_KEY_FAILED: Fault = {
  errno: 19,
  code: 'SQLITE_CONSTRAINT_FOREIGNKEY',
  message: 'FOREIGN KEY constraint failed',
};
const BUSY: Fault = { errno: 5, code: 'SQLITE_BUSY', message: 'database is locked' };

// SQLite has no server to lose: the nearest thing is a handle that was closed.
const FAULTS: Record<DatabaseErrorKind, (names: ViolatedNames) => Fault> = {
  uniqueViolation: ({ table, column }) => ({
    errno: 19,
    code: 'SQLITE_CONSTRAINT_UNIQUE',
    message: `UNIQUE constraint failed: ${table}.${column}`,
  }),
  foreignKeyViolation: () => FOREIGN_KEY_FAILED,
  deadlock: () => BUSY,
  serializationFailure: () => ({ ...BUSY, code: 'SQLITE_BUSY_SNAPSHOT' }),
  connectionLost: () => ({ errno: 21, code: 'SQLITE_MISUSE', message: 'Database is closed' }),
};

function sqlite3Error({ errno, code: extended, message }: Fault): DriverErrorShape {
  const code = extended.split('_', 2).join('_');
  return { className: 'Error', message: `${code}: ${message}`, fields: { errno, code } };
}

function betterSqlite3Error({ code, message }: Fault): DriverErrorShape {
  return { className: 'SqliteError', message, fields: { code } };
}

export const sqlite3Errors: DriverErrors = {
  ofFault: sqlite3Error,
  ofKind: (kind, names) => sqlite3Error(FAULTS[kind](names)),
};

export const betterSqlite3Errors: DriverErrors = {
  ofFault: betterSqlite3Error,
  ofKind: (kind, names) =>
    kind === 'connectionLost'
      ? { className: 'TypeError', message: 'The database connection is not open', fields: {} }
      : betterSqlite3Error(FAULTS[kind](names)),
};
