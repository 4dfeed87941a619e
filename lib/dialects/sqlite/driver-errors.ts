import type { DatabaseErrorKind, DriverErrors, ViolatedNames } from '../driver-error-shape';

interface Result {
  errno: number;
  code: string;
  /** What the extended result code adds to `code`. */
  extension: string;
  message: string;
}

const CONSTRAINT = { errno: 19, code: 'SQLITE_CONSTRAINT' };
const BUSY = { errno: 5, code: 'SQLITE_BUSY', message: 'database is locked' };

// SQLite has no server to lose: the nearest thing is a handle that was closed.
const RESULTS: Record<DatabaseErrorKind, (names: ViolatedNames) => Result> = {
  uniqueViolation: ({ table, column }) => ({
    ...CONSTRAINT,
    extension: '_UNIQUE',
    message: `UNIQUE constraint failed: ${table}.${column}`,
  }),
  foreignKeyViolation: () => ({ ...CONSTRAINT, extension: '_FOREIGNKEY', message: 'FOREIGN KEY constraint failed' }),
  deadlock: () => ({ ...BUSY, extension: '' }),
  serializationFailure: () => ({ ...BUSY, extension: '_SNAPSHOT' }),
  connectionLost: () => ({ errno: 21, code: 'SQLITE_MISUSE', extension: '', message: 'Database is closed' }),
};

export const sqlite3Errors: DriverErrors = (kind, names) => {
  const { errno, code, message } = RESULTS[kind](names);
  return { className: 'Error', message: `${code}: ${message}`, fields: { errno, code } };
};

export const betterSqlite3Errors: DriverErrors = (kind, names) => {
  if (kind === 'connectionLost') {
    return { className: 'TypeError', message: 'The database connection is not open', fields: {} };
  }
  const { code, extension, message } = RESULTS[kind](names);
  return { className: 'SqliteError', message, fields: { code: code + extension } };
};
