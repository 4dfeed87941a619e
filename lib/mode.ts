import { beginRestore, withRestore } from './lazy-tools';
import * as scopes from './scope';
import { SandboxError } from './support/errors';

/** Whether `KNEX_SANDBOX_MODE` asks for real commits wherever a scope would be rolled back. */
export function isRestoreMode(): boolean {
  const mode = process.env.KNEX_SANDBOX_MODE || 'rollback';
  if (mode === 'rollback' || mode === 'restore') return mode === 'restore';
  throw new SandboxError(
    'KNEX_SANDBOX_INVALID_ARGUMENT',
    `KNEX_SANDBOX_MODE must be "rollback" or "restore", got ${JSON.stringify(mode)}.`,
  );
}

function byMode<Open extends (...args: never[]) => Promise<unknown>>(rollback: Open, restore: Open): Open {
  const open = (...args: never[]): Promise<unknown> => {
    try {
      return (isRestoreMode() ? restore : rollback)(...args);
    } catch (error) {
      return Promise.reject(error);
    }
  };
  return Object.defineProperty(open, 'name', { value: rollback.name }) as Open;
}

export const withRollback: typeof scopes.withRollback = byMode(scopes.withRollback, withRestore);
export const beginScope: typeof scopes.beginScope = byMode(scopes.beginScope, beginRestore);
