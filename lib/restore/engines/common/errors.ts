import { SandboxError } from '../../../support/errors';

export function cannotRestore(reason: string): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_CANNOT_RESTORE',
    `withRestore would not be able to put this database back: ${reason}`,
  );
}
