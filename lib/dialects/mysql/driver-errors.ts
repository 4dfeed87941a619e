import type { KnexClient } from '../../intercept/knex-internals';
import type {
  DatabaseErrorKind,
  DriverErrors,
  DriverErrorShape,
  Fault,
  ViolatedNames,
} from '../common/driver-error-shape';
import { isMysql8, versionOf } from './version';

function serverError(kind: DatabaseErrorKind, { table, column, constraint }: ViolatedNames): Fault {
  if (kind === 'uniqueViolation') {
    const message = `Duplicate entry '1' for key '${constraint}'`;
    return { code: 'ER_DUP_ENTRY', errno: 1062, sqlState: '23000', message };
  }
  if (kind === 'foreignKeyViolation') {
    const message =
      `Cannot add or update a child row: a foreign key constraint fails (\`test\`.\`${table}\`, ` +
      `CONSTRAINT \`${constraint}\` FOREIGN KEY (\`${column}\`) REFERENCES \`parents\` (\`id\`))`;
    return { code: 'ER_NO_REFERENCED_ROW_2', errno: 1452, sqlState: '23000', message };
  }
  // InnoDB serializes with locks, so its serialization failure is a deadlock.
  const message = 'Deadlock found when trying to get lock; try restarting transaction';
  return { code: 'ER_LOCK_DEADLOCK', errno: 1213, sqlState: '40001', message };
}

const CONNECTION_LOST: DriverErrorShape = {
  className: 'Error',
  message: 'Connection lost: The server closed the connection.',
  fields: { fatal: true, code: 'PROTOCOL_CONNECTION_LOST' },
};

const SOCKET_CLOSED: Fault = {
  code: 'ER_SOCKET_UNEXPECTED_CLOSE',
  errno: 45009,
  sqlState: '08S01',
  message: 'socket has unexpectedly been closed',
};

function errorsOf(ofFault: DriverErrors['ofFault'], connectionLost: DriverErrorShape): DriverErrors {
  return {
    ofFault,
    ofKind: (kind, names) => (kind === 'connectionLost' ? connectionLost : ofFault(serverError(kind, names))),
  };
}

const mysql2 = errorsOf(
  ({ message, ...fault }) => ({ className: 'Error', message, fields: { ...fault, sqlMessage: message, sql: '' } }),
  CONNECTION_LOST,
);

const mysql = errorsOf(
  ({ message, ...fault }) => ({
    className: 'Error',
    message: `${fault.code}: ${message}`,
    fields: { ...fault, sqlMessage: message, index: 0, sql: '' },
  }),
  CONNECTION_LOST,
);

const MARIADB_CODES: Record<string, string | undefined> = {
  ER_CANT_CHANGE_TX_CHARACTERISTICS: 'ER_CANT_SET_IN_TRANSACTION',
};

function mariadbError({ message, ...fault }: Fault, fatal = false): DriverErrorShape {
  return {
    className: 'SqlError',
    message: `(conn:1, no: ${fault.errno}, SQLState: ${fault.sqlState}) ${message}`,
    fields: {
      name: 'SqlError',
      ...fault,
      code: MARIADB_CODES[fault.code] ?? fault.code,
      sqlMessage: message,
      sql: fatal ? null : '',
      fatal,
    },
  };
}

export const MYSQL_ERRORS = { mysql, mysql2, mariadb: errorsOf(mariadbError, mariadbError(SOCKET_CLOSED, true)) };

/** From 8.0.19 on, MySQL's message for a duplicate names the key as `table.key`. Other servers' errors are left as they are. */
export function asOnServerOf(client: KnexClient, errors: DriverErrors): DriverErrors {
  if (client.dialect !== 'mysql' || !isMysql8(versionOf(client), 19)) return errors;
  const withTable = (names: ViolatedNames): ViolatedNames => ({
    ...names,
    constraint: `${names.table}.${names.constraint}`,
  });
  return {
    ...errors,
    ofKind: (kind, names) => errors.ofKind(kind, kind === 'uniqueViolation' ? withTable(names) : names),
  };
}
