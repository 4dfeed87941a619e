import type { Dialect } from '../common/dialect';
import { postgres } from './dialect';
import { PgliteDriver } from './pglite-driver';
import type { PgliteResult } from './pglite-types';
import { identifyPostgres, type PostgresProfile } from './profile';

/** Each database is asked once, since a second pool may arrive while a scope has the one connection. */
const profiles = new Map<string, PostgresProfile>();

/** PGlite is PostgreSQL with one connection, so scopes take turns on it as they do on SQLite in memory. */
export const pglite: Dialect<PgliteDriver, PostgresProfile> = {
  ...postgres,
  singleWriter: true,
  driver: (client, connection) => new PgliteDriver(client, connection),
  *identify(driver) {
    const profile = profiles.get(driver.database) ?? (yield* identifyPostgres(driver, [])).profile;
    profiles.set(driver.database, profile);
    return { database: driver.database, profile, isPrivate: true };
  },
  // Older versions of PGlite give no `rowCount`.
  rowCount(query) {
    const { response } = query as { response?: PgliteResult };
    return response?.rows.length || response?.affectedRows;
  },
};
