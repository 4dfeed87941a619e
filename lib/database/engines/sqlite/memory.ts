import { type Knex, knex } from 'knex';
import { SandboxError } from '../../../support/errors';
import type { KnexConnection } from '../../../intercept/knex-internals';
import type { Settings } from '../common/server';
import { SILENT } from '../common/admin-connection';

interface SqliteConnection extends KnexConnection {
  exec(sql: string, done?: (error: unknown) => void): unknown;
  /** Only better-sqlite3 has it, and only sqlite3 takes callbacks. */
  pragma?: unknown;
}

type Done = (error?: unknown) => void;

/** The SQLite driver that is installed. */
export function defaultClient(): string {
  let cause: unknown;
  for (const client of ['sqlite3', 'better-sqlite3']) {
    try {
      knex({ client, connection: { filename: ':memory:' }, pool: { max: 0 }, log: SILENT });
      return client;
    } catch (error) {
      cause ??= error;
    }
  }
  throw new SandboxError(
    'KNEX_SANDBOX_MISSING_DRIVER',
    'An in-memory test database needs a SQLite driver, and none could be loaded. Run: npm install --save-dev sqlite3',
    { cause },
  );
}

/** An in-memory database ends with its connection, so the pool gets exactly one, and no reason to replace it. */
export function inMemory(config: Knex.Config, settings: Settings): Knex.Config {
  const { acquireTimeoutMillis, afterCreate: afterCreateOfUser } = config.pool ?? {};
  const afterCreate = (connection: SqliteConnection, done: Done): void => {
    // knex sets this when a query passes its `.timeout()`.
    Object.defineProperty(connection, '__knex__disposed', { get() {}, set() {} });
    const next: Done = (error) => {
      if (error || !afterCreateOfUser) done(error);
      else (afterCreateOfUser as typeof afterCreate)(connection, done);
    };
    // A config with a connection of its own gets the foreign keys that it would get without us.
    if (config.connection) return next();
    connection.exec('pragma foreign_keys = on', connection.pragma ? undefined : next);
    if (connection.pragma) next();
  };
  return {
    useNullAsDefault: true,
    ...config,
    connection: { ...settings, filename: ':memory:' },
    pool: { min: 1, max: 1, acquireTimeoutMillis, afterCreate },
  };
}
