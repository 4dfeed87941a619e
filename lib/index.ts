export { SandboxError, type SandboxErrorCode } from './errors';
export type { RecordedQuery } from './scope/recorded-query';
export type { Verb } from './sql/verb';
export * from './database';
export * from './factory';
export * from './queries/assertions';
export * from './restore';
