import type { Dialect } from '../common/dialect';
import { now } from '../common/work';
import { postgres } from './dialect';
import { PgliteDriver } from './pglite-driver';

/** PGlite is PostgreSQL with one connection, so scopes take turns on it as they do on SQLite in memory. */
export const pglite: Dialect<PgliteDriver> = {
  ...postgres,
  singleWriter: true,
  driver: (client, connection) => new PgliteDriver(client, connection),
  identify: ({ database }) => now(() => ({ database, session: '', isPrivate: true })),
};
