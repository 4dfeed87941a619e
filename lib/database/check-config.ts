import type { Knex } from 'knex';
import { SandboxError } from '../support/errors';
import { invalidArgument, kindOf } from '../support/arguments';
import { engineOf, isPgliteClass, unsupportedClient } from '../dialects/common/engine';
import type { ServerAdapter } from './engines/common/server';
import { SERVER_ADAPTERS } from './engines/registry';
import { bareClient } from './engines/common/admin-connection';
import { isKnex, type KnexClient } from '../intercept/knex-internals';

export const clientOption = (config: Knex.Config): Knex.Config['client'] => config.client ?? config.dialect;

export function checkIsObject(caller: string, config: unknown): void {
  if (isKnex(config)) throw invalidArgument(caller, 'expected a knex config, got a knex instance. Pass its config.');
  if (typeof config !== 'object' || config === null || Array.isArray(config)) {
    throw invalidArgument(caller, `expected a knex config, got ${kindOf(config)}.`);
  }
  if ('then' in config) throw invalidArgument(caller, 'expected a knex config, got a promise. Await it first.');
}

/** Refuses a config that we cannot make databases for. It loads no driver. */
export function serverAdapterOf(caller: string, config: Knex.Config): ServerAdapter {
  const client = clientOption(config);
  if (!client) {
    throw invalidArgument(caller, 'the config has no `client`. Of a whole knexfile, pass one environment.');
  }
  if (isPgliteClass(client)) {
    throw new SandboxError(
      'KNEX_SANDBOX_UNSUPPORTED_DIALECT',
      `${caller} does not support knex-pglite: PGlite has no server on which to make databases. Each knex instance ` +
        'on it in memory is a private database already, so make one and migrate it.',
    );
  }
  if ('connectionPool' in config && config.connectionPool) {
    throw invalidArgument(caller, 'a `connectionPool` is tied to its database. Give `connection` settings instead.');
  }
  return SERVER_ADAPTERS[engineOf(resolveClient(client))];
}

function resolveClient(client: Knex.Config['client']): KnexClient {
  try {
    return bareClient(client);
  } catch {
    // A name that knex does not know is reported like one that we do not support.
    throw unsupportedClient(typeof client === 'string' ? client : undefined);
  }
}
