import { messageOf, SandboxError } from '../../../support/errors';

export function missingPrivilege(privilege: string, grant: string, cause: unknown): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_MISSING_PRIVILEGE',
    `The database user lacks the ${privilege} privilege, which test databases need. ` +
      `Have an administrator run: ${grant}`,
    { cause },
  );
}

export function cannotConnect(cause: unknown): SandboxError {
  // A host with two addresses fails with an AggregateError that has no message.
  const reason = messageOf((cause as { errors?: unknown[] }).errors?.[0] ?? cause);
  return new SandboxError(
    'KNEX_SANDBOX_SERVER_UNAVAILABLE',
    `Could not connect to the server to make a test database: ${reason}. ` +
      "Check that it is running, and the host, port, user and password in the config's `connection`.",
    { cause },
  );
}
