// Everything but the runners. scripts/bundle.mjs makes one file of it.
import { install } from './intercept/install';
import { statementInterceptor } from './queries/interceptor';
import { scopeInterceptor } from './scope/interceptor';

export { SandboxError, type SandboxErrorCode } from './support/errors';
export type { Verb } from './sql/verb';
export * from './lazy-tools';
export * from './queries';
export * from './scope';
export { beginScope, withRollback } from './mode';

// What the runners need besides the public API.
export { BOOLEAN, checkCallback, checkOptions, invalidArgument, kindOf, type OptionRule } from './support/arguments';
export { type LateListener, onLateStatement } from './connection/reports';
export { isRestoreMode } from './mode';
export { listQueries } from './queries/assertions/listing';
export { beginScope as beginRollbackScope, withRollback as withRollbackScope } from './scope';
export { type RunningHook, testRun } from './scope/test-run';
export { messageOf } from './support/errors';
export { isKnex } from './intercept/knex-internals';
export { mockInstance, type MockKnex } from './intercept/mock-knex';
export { overlay, SharedChanges } from './intercept/mock-knex-overlay';
export { judgeAtomic } from './queries/assertions/atomic';
export { judgeCount, judgeQuery } from './queries/assertions/count';
export { judgeNPlusOne } from './queries/assertions/n-plus-one';
export { judgeOrder } from './queries/assertions/order';
export { type Verdict } from './queries/assertions/verdict';
export { setRealImmediate } from './support/real-time';
export { BASELINE_OPTIONS, type BaselineOptions } from './restore/options';
export { beginHook, prepareOnce, watchTestRun } from './scope/first-use';
export { SCOPE_RULES } from './scope/scope-arguments';
export { Targets } from './scope/targets';
export { emitWarning } from './support/warnings';

install({ ...scopeInterceptor, ...statementInterceptor });
