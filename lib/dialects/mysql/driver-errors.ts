import type { DatabaseErrorKind, DriverErrors, DriverErrorShape, ViolatedNames } from '../driver-error-shape';

type ServerError = { code: string; errno: number; sqlState: string; sqlMessage: string };

function serverError(kind: DatabaseErrorKind, { table, column, constraint }: ViolatedNames): ServerError {
  if (kind === 'uniqueViolation') {
    const sqlMessage = `Duplicate entry '1' for key '${constraint}'`;
    return { code: 'ER_DUP_ENTRY', errno: 1062, sqlState: '23000', sqlMessage };
  }
  if (kind === 'foreignKeyViolation') {
    const sqlMessage =
      `Cannot add or update a child row: a foreign key constraint fails (\`test\`.\`${table}\`, ` +
      `CONSTRAINT \`${constraint}\` FOREIGN KEY (\`${column}\`) REFERENCES \`parents\` (\`id\`))`;
    return { code: 'ER_NO_REFERENCED_ROW_2', errno: 1452, sqlState: '23000', sqlMessage };
  }
  // InnoDB serializes with locks, so its serialization failure is a deadlock.
  const sqlMessage = 'Deadlock found when trying to get lock; try restarting transaction';
  return { code: 'ER_LOCK_DEADLOCK', errno: 1213, sqlState: '40001', sqlMessage };
}

const CONNECTION_LOST: DriverErrorShape = {
  className: 'Error',
  message: 'Connection lost: The server closed the connection.',
  fields: { fatal: true, code: 'PROTOCOL_CONNECTION_LOST' },
};

const SOCKET_CLOSED: ServerError = {
  code: 'ER_SOCKET_UNEXPECTED_CLOSE',
  errno: 45009,
  sqlState: '08S01',
  sqlMessage: 'socket has unexpectedly been closed',
};

export const mysql2Errors: DriverErrors = (kind, names) => {
  if (kind === 'connectionLost') return CONNECTION_LOST;
  const error = serverError(kind, names);
  return { className: 'Error', message: error.sqlMessage, fields: { ...error, sql: '' } };
};

export const mysqlErrors: DriverErrors = (kind, names) => {
  if (kind === 'connectionLost') return CONNECTION_LOST;
  const error = serverError(kind, names);
  return { className: 'Error', message: `${error.code}: ${error.sqlMessage}`, fields: { ...error, index: 0, sql: '' } };
};

export const mariadbErrors: DriverErrors = (kind, names) => {
  const fatal = kind === 'connectionLost';
  const error = fatal ? SOCKET_CLOSED : serverError(kind, names);
  return {
    className: 'SqlError',
    message: `(conn:1, no: ${error.errno}, SQLState: ${error.sqlState}) ${error.sqlMessage}`,
    fields: { name: 'SqlError', ...error, sql: fatal ? null : '', fatal },
  };
};
