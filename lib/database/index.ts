export { createTestDatabase } from './create-test-database';
export { workerConfig } from './worker-config';
