import { install } from './intercept/install';
import { statementInterceptor } from './queries/interceptor';
import { scopeInterceptor } from './scope/interceptor';

export { SandboxError, type SandboxErrorCode } from './errors';
export type { Verb } from './sql/verb';
export * from './database';
export * from './factory';
export * from './queries';
export * from './restore';
export * from './scope';

install({ ...scopeInterceptor, ...statementInterceptor });
