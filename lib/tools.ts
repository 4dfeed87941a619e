// What a run that only rolls back never needs. See lazy-tools.ts.
export * from './database';
export * from './factory';
export * from './restore';
