import { SandboxError } from '../../support/errors';
import type { KnexClient } from '../../intercept/knex-internals';
import { isTooOld, knexTooOld } from '../../intercept/knex-version';
import type { Engine } from '../../sql/syntax';

/** Each driver's engine, and a function that the real package exports and an imitation of it does not. */
const DRIVERS = {
  sqlite3: { engine: 'sqlite', exports: 'Database' },
  'better-sqlite3': { engine: 'sqlite', exports: 'SqliteError' },
  pg: { engine: 'postgres', exports: 'Query' },
  pglite: { engine: 'postgres', exports: undefined },
  mysql2: { engine: 'mysql', exports: 'createConnection' },
  mysql: { engine: 'mysql', exports: 'createConnection' },
  mariadb: { engine: 'mysql', exports: 'createConnection' },
} as const satisfies Record<string, { engine: Engine; exports: string | undefined }>;

export type DriverName = keyof typeof DRIVERS;

const pgliteClasses = new WeakMap<object, boolean>();

/** knex-pglite calls its driver "pg". A minifier renames its class, but not the `pglite` property that it sets. */
export function isPgliteClass(candidate: unknown): boolean {
  if (typeof candidate !== 'function') return false;
  let isPglite = pgliteClasses.get(candidate);
  if (isPglite === undefined) {
    const loadDriver = (candidate.prototype as Partial<KnexClient> | undefined)?._driver;
    isPglite = /\.pglite\b/.test(String(loadDriver)) || isPgliteClass(Object.getPrototypeOf(candidate));
    pgliteClasses.set(candidate, isPglite);
  }
  return isPglite;
}

/** The library that answers in place of a database, if it is one that we know by name. */
function imitatorOf(client: KnexClient): string | undefined {
  if (client.setTracker) return 'knex-mock-client';
  return client.version === 'pg-mem' ? 'pg-mem' : undefined;
}

/** The client's driver, if it is one that we support. */
export function findDriverName(client: KnexClient): DriverName | undefined {
  // mock-knex renames the driver on the instance, and leaves the class alone.
  const isMocked = client.driverName === 'mocked';
  const name = isMocked ? (Object.getPrototypeOf(client) as KnexClient).driverName : client.driverName;
  if (name === undefined || !Object.hasOwn(DRIVERS, name) || imitatorOf(client) || isTooOld(client)) return undefined;
  if (name === 'pg' && isPgliteClass(client.constructor)) return 'pglite';
  // A client that extends one of knex's inherits its name, whatever driver it loads. One with no connection loads none.
  const { exports } = DRIVERS[name as DriverName];
  const driver = client.driver as Record<string, unknown> | undefined;
  const isGenuine = isMocked || !driver || !exports || typeof driver[exports] === 'function';
  return isGenuine ? (name as DriverName) : undefined;
}

export function driverNameOf(client: KnexClient): DriverName {
  const name = findDriverName(client);
  if (name) return name;
  if (isTooOld(client)) throw knexTooOld();
  throw unsupportedClient(imitatorOf(client) ?? client.driverName ?? client.dialect);
}

export function unsupportedClient(claimed = 'none'): SandboxError {
  const problem = Object.hasOwn(DRIVERS, claimed)
    ? `This knex client is called "${claimed}", but its driver is not that package, and is not supported.`
    : `The knex client "${claimed}" is not supported.`;
  return new SandboxError(
    'KNEX_SANDBOX_UNSUPPORTED_DIALECT',
    `${problem} The supported clients are: ${Object.keys(DRIVERS).join(', ')}. ` +
      'To leave this instance alone, pass the instances that should be isolated, without this one.',
  );
}

export function engineOf(client: KnexClient): Engine {
  return DRIVERS[driverNameOf(client)].engine;
}
