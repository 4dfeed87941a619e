// The public API, of which no name may change.
export { beginScope, currentScope, scopeMiddleware, withoutScope, withRollback } from './core';
export type { Scope, ScopeOptions, Target } from './core';

export { beginRestore, withRestore } from './core';
export type { BaselineOptions, RestoreOptions } from './core';

export { databaseError, recordQueries, stubQuery } from './core';
export type {
  DatabaseErrorKind,
  DatabaseErrorOptions,
  Recorded,
  RecordedQuery,
  RecordingOptions,
  Responder,
  Verb,
} from './core';

export {
  assertAtomic,
  assertNoNPlusOne,
  assertNoQuery,
  assertQuery,
  assertQueryCount,
  assertQueryOrder,
  formatQueries,
} from './core';
export type { FormatOptions, Matcher, NPlusOneOptions, QueryCount, QueryOptions, QueryPattern } from './core';

export { createFactory, createTestDatabase, workerConfig } from './core';
export type { Factory, FactoryOptions, FactoryOverrides, FactoryRow } from './core';

export { SandboxError, type SandboxErrorCode } from './core';
