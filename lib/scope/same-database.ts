import { engineOf, findDriverName } from '../dialects/common/engine';
import type { Address, OtherDriver } from '../dialects/common/other-connections';
import type { KnexClient } from '../intercept/knex-internals';
import { liveClients, settingsOf } from '../intercept/live-clients';

const LOCAL = /^(?:localhost|127\.[\d.]+|0\.0\.0\.0|\[?::1\]?|[\\/].*)$/i;
const addresses = new WeakMap<KnexClient, { settings: unknown; address: Address | undefined }>();

const isSocket = ({ host }: Address): boolean => /^[\\/]/.test(host);

function isSameDatabase(a: Address, b: Address): boolean {
  const isSameHost = a.host.toLowerCase() === b.host.toLowerCase() || (LOCAL.test(a.host) && LOCAL.test(b.host));
  return a.database === b.database && isSameHost && (a.port === b.port || isSocket(a) || isSocket(b));
}

/** `undefined` while the client's settings are a function that knex has not called. */
export function addressOfClient(driver: OtherDriver, client: KnexClient): Address | undefined {
  const settings = settingsOf(client);
  let known = addresses.get(client);
  if (!known || known.settings !== settings) {
    known = { settings, address: driver.addressOfClient(client) };
    addresses.set(client, known);
  }
  return known.address;
}

export function clientsOfEngine(driver: OtherDriver): KnexClient[] {
  return liveClients().filter((client) => {
    const name = findDriverName(client);
    // PGlite and mocked instances have no server.
    return name !== undefined && name !== 'pglite' && name === client.driverName && engineOf(client) === driver.engine;
  });
}

/** The knex clients that point at this address. Settings decide, so that nothing is sent on the application's connection. */
export function clientsAt(driver: OtherDriver, address: Address): KnexClient[] {
  return clientsOfEngine(driver).filter((client) => {
    const own = addressOfClient(driver, client);
    return own !== undefined && isSameDatabase(own, address);
  });
}
