import { type Knex, knex } from 'knex';
import { invalidArgument } from '../support/arguments';
import type { Server, ServerAdapter, Settings } from './engines/common/server';
import { SILENT } from './engines/common/admin-connection';
import { clientOf } from '../intercept/knex-internals';
import { clientOption, serverAdapterOf } from './check-config';

/** A user's config, from which databases are made. The database that it names is never changed. */
export class BaseConfig {
  readonly #caller: string;
  readonly config: Knex.Config;
  readonly adapter: ServerAdapter;

  constructor(caller: string, config: Knex.Config) {
    this.#caller = caller;
    this.adapter = serverAdapterOf(caller, config);
    this.config = { ...config };
  }

  /** Calls a `connection` function each time, since what it gives may expire. */
  async settings(): Promise<Settings> {
    const { connection } = this.config;
    if (!connection && !this.adapter.memory) {
      throw invalidArgument(this.#caller, 'the config has no `connection`. Is its environment variable set?');
    }
    // knex parses a URL, and says so if the driver is missing.
    const client = clientOption(this.config);
    const parsed = clientOf(knex({ client, connection, pool: { max: 0 }, log: SILENT })).connectionSettings;
    const given = (typeof connection === 'string' ? parsed : connection) ?? {};
    const settings = (typeof given === 'function' ? await given() : given) as Settings;
    // knex makes the password non-enumerable, sometimes on the user's own object.
    return 'password' in settings ? { ...settings, password: settings.password } : { ...settings };
  }

  async openServer(): Promise<Server> {
    const settings = await this.settings();
    delete settings.expirationChecker;
    return this.adapter.open(clientOption(this.config), settings);
  }

  async settingsFor(name: string): Promise<Settings> {
    return this.adapter.pointAt(await this.settings(), name, clientOption(this.config));
  }

  /** The user's config, for the database of this name. */
  async configFor(name: string): Promise<Knex.Config> {
    const settings = await this.settingsFor(name);
    const connection = settings.expirationChecker ? () => this.settingsFor(name) : settings;
    return { ...this.config, connection: connection as Knex.Config['connection'] };
  }
}
