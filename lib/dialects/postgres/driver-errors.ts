import type { DatabaseErrorKind, DriverErrors, DriverErrorShape, ViolatedNames } from '../common/driver-error-shape';

type Report = { message: string } & Record<string, string>;

// pg sets each of these on every error, if only to `undefined`.
const FIELDS = `severity code detail hint position internalPosition internalQuery where
  schema table column dataType constraint file line routine`;

const REPORTS: Record<DatabaseErrorKind, (names: ViolatedNames) => Report> = {
  uniqueViolation: ({ table, column, constraint }) => ({
    message: `duplicate key value violates unique constraint "${constraint}"`,
    code: '23505',
    detail: `Key (${column})=(1) already exists.`,
    schema: 'public',
    table,
    constraint,
    file: 'nbtinsert.c',
    routine: '_bt_check_unique',
  }),
  foreignKeyViolation: ({ table, column, constraint }) => ({
    message: `insert or update on table "${table}" violates foreign key constraint "${constraint}"`,
    code: '23503',
    detail: `Key (${column})=(1) is not present in table "parents".`,
    schema: 'public',
    table,
    constraint,
    file: 'ri_triggers.c',
    routine: 'ri_ReportViolation',
  }),
  deadlock: ({ table }) => ({
    message: 'deadlock detected',
    code: '40P01',
    detail:
      'Process 1 waits for ShareLock on transaction 2; blocked by process 2.\n' +
      'Process 2 waits for ShareLock on transaction 1; blocked by process 1.',
    hint: 'See server log for query details.',
    where: `while updating tuple (0,1) in relation "${table}"`,
    file: 'deadlock.c',
    routine: 'DeadLockReport',
  }),
  serializationFailure: () => ({
    message: 'could not serialize access due to concurrent update',
    code: '40001',
    file: 'nodeModifyTable.c',
    routine: 'ExecUpdate',
  }),
  connectionLost: () => ({
    message: 'terminating connection due to administrator command',
    severity: 'FATAL',
    code: '57P01',
    file: 'postgres.c',
    routine: 'ProcessInterrupts',
  }),
};

function shapeOf({ message, ...report }: Report): DriverErrorShape {
  const unset = Object.fromEntries(FIELDS.split(/\s+/).map((field) => [field, undefined]));
  const fields = { length: message.length, name: 'error', ...unset, severity: 'ERROR', line: '1', ...report };
  return { className: 'DatabaseError', message, fields };
}

export const pgErrors: DriverErrors = {
  ofKind: (kind, names) => shapeOf(REPORTS[kind](names)),
  ofFault: ({ code, message }) => shapeOf({ code, message }),
};
