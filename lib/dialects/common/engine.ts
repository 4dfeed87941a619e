import { SandboxError } from '../../support/errors';
import type { KnexClient } from '../../intercept/knex-internals';
import type { Engine } from '../../sql/syntax';

const ENGINES = {
  sqlite3: 'sqlite',
  'better-sqlite3': 'sqlite',
  pg: 'postgres',
  mysql2: 'mysql',
  mysql: 'mysql',
  mariadb: 'mysql',
} as const satisfies Record<string, Engine>;

export type DriverName = keyof typeof ENGINES;

/** The client's driver, if it is one that we support. */
export function findDriverName(client: KnexClient): DriverName | undefined {
  // mock-knex renames the driver on the instance, and leaves the class alone.
  const name =
    client.driverName === 'mocked' ? (Object.getPrototypeOf(client) as KnexClient).driverName : client.driverName;
  return name !== undefined && Object.hasOwn(ENGINES, name) ? (name as DriverName) : undefined;
}

export function driverNameOf(client: KnexClient): DriverName {
  const name = findDriverName(client);
  if (name) return name;
  throw new SandboxError(
    'KNEX_SANDBOX_UNSUPPORTED_DIALECT',
    `The knex client "${client.driverName ?? client.dialect ?? 'none'}" is not supported. ` +
      `The supported clients are: ${Object.keys(ENGINES).join(', ')}.`,
  );
}

export function engineOf(client: KnexClient): Engine {
  return ENGINES[driverNameOf(client)];
}
