/** The `code` of every error and warning. docs/troubleshooting.md has an entry for each. */
export type SandboxErrorCode = `KNEX_SANDBOX_${Uppercase<string>}`;

/**
 * Every error that knex-sandbox raises, and every process warning that it emits.
 *
 * @example
 * await withRollback(db, () => db.raw('vacuum')).catch((error: unknown) => {
 *   if (error instanceof SandboxError) console.log(error.code);
 * });
 */
export class SandboxError extends Error {
  readonly code: SandboxErrorCode;

  constructor(code: SandboxErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
SandboxError.prototype.name = 'SandboxError';

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' && message !== '' ? message : String(error);
}
