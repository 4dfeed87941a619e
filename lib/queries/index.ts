export * from './assertions';
export { type Recorded, recordQueries } from './record-queries';
export type { RecordingOptions } from './recording';
export { type Responder, stubQuery } from './stubs';
