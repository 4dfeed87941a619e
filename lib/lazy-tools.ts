import type * as Tools from './tools';

export type { Factory, FactoryOptions, FactoryOverrides, FactoryRow, RestoreOptions } from './tools';

let tools: typeof Tools | undefined;

/** The tools are half of the package's code, so they load when one is first called. */
export function loadTools(): typeof Tools {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- some tools are synchronous, and Jest has no import()
  return (tools ??= require('./tools') as typeof Tools);
}

function lazily<Name extends keyof typeof Tools>(name: Name): (typeof Tools)[Name] {
  const call = (...args: unknown[]): unknown => (loadTools()[name] as (...args: unknown[]) => unknown)(...args);
  return call as (typeof Tools)[Name];
}

export const beginRestore: typeof Tools.beginRestore = lazily('beginRestore');
export const createFactory: typeof Tools.createFactory = lazily('createFactory');
export const createTestDatabase: typeof Tools.createTestDatabase = lazily('createTestDatabase');
export const withRestore: typeof Tools.withRestore = lazily('withRestore');
export const workerConfig: typeof Tools.workerConfig = lazily('workerConfig');
