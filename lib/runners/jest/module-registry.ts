import type { jest as Jest } from '@jest/globals';
import { loadTools, prepareOnce } from '../../core';

const OTHER_ENTRY_POINTS = ['knex-sandbox', 'knex-sandbox/chai', 'knex-sandbox/mock-knex'];

/** After `resetModules`, and in `isolateModules`, Jest evaluates every module anew: knex, its dialects, and us. */
export function outlastModuleResets(jest: typeof Jest, jestEntry: () => unknown): void {
  prepareOnce();
  // Jest allows no `require` between tests, which is when a restore begins.
  loadTools();
  // A mock's factory survives, so each later `require` gets the copy that holds the scopes.
  jest.doMock('knex-sandbox/jest', jestEntry);
  for (const name of OTHER_ENTRY_POINTS) {
    const loaded = jest.requireActual(name);
    jest.doMock(name, () => loaded);
  }
}
