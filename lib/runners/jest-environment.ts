import type { jest as Jest } from '@jest/globals';
import { SandboxError } from '../errors';
import { adoptConstructedClasses, attachUntilNextRealm } from '../intercept/install';

const OTHER_ENTRY_POINTS = ['knex-sandbox', 'knex-sandbox/chai', 'knex-sandbox/mock-knex'];

/** After `resetModules`, and in `isolateModules`, Jest evaluates every module anew: knex, its dialects, and us. */
export function outlastModuleResets(jest: typeof Jest, jestEntry: () => unknown): void {
  attachUntilNextRealm('client-watcher', adoptConstructedClasses);
  // A mock's factory survives, so each later `require` gets the copy that holds the scopes.
  jest.doMock('knex-sandbox/jest', jestEntry);
  for (const name of OTHER_ENTRY_POINTS) {
    const loaded = jest.requireActual(name);
    jest.doMock(name, () => loaded);
  }
}

/** A test file's `process` is a copy that prints no warning, and the real one takes no error of this realm. */
export function forwardWarnings(): void {
  const emitOnReal = process.emitWarning.bind(process) as (...parts: unknown[]) => void;
  process.emitWarning = (warning, ...rest: unknown[]) =>
    warning instanceof SandboxError ? void process.emit('warning', warning) : emitOnReal(warning, ...rest);
  process.on('warning', (warning) => {
    if (warning instanceof SandboxError) emitOnReal(warning.message, warning.name, warning.code);
  });
}
