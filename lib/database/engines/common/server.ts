import type { Knex } from 'knex';
import type { Mark } from './mark';

/** A knex config's `connection`, as an object. */
export type Settings = Record<string, unknown>;

export interface DatabaseEntry {
  name: string;
  /** Missing from a database that we did not make, which is never touched. */
  mark: Mark | undefined;
  /** Whether anyone is known to be connected to it. */
  inUse: boolean;
}

/** A session on the place where an engine keeps its databases. For SQLite that is a folder. */
export interface Server {
  /** Every database with `knex_sandbox_` in its name. */
  list(): Promise<DatabaseEntry[]>;
  /** Locks a name until it is unlocked or the session ends, as it does when the process dies. */
  tryLock(name: string): Promise<boolean>;
  unlock(name: string): Promise<void>;
  /** Makes an empty database, or else nothing. */
  create(mark: Mark): Promise<void>;
  /** Whether a database of ours has another encoding or collation than `create` would give it now. */
  hasOtherLocale?(name: string): Promise<boolean>;
  /** Gives an empty database what knex's migrator takes for granted. `db` is connected to it. */
  prepare?(db: Knex, migrations: Knex.MigratorConfig): Promise<void>;
  replaceMark(mark: Mark): Promise<void>;
  /** The part of a copy that needs the template's lock. Afterwards `list` shows the copy, with this mark. */
  startCopy(template: string, mark: Mark, overLeftover: boolean): Promise<void>;
  /** The rest, which workers can do side by side. */
  finishCopy?(template: string, name: string): Promise<void>;
  /** Drops a database, whoever is connected to it. */
  drop(name: string): Promise<void>;
  /** Whether this session stops the process from exiting, as it does at first. */
  keepProcessAlive(keep: boolean): void;
  close(): Promise<void>;
}

export interface ServerAdapter {
  /** What tells these settings' databases from those of other settings. It holds no password. */
  identify(settings: Settings): { label: string; identity: unknown[] };
  open(client: Knex.Config['client'], settings: Settings): Promise<Server>;
  /** The same settings, for another database. */
  pointAt(settings: Settings, name: string, client: Knex.Config['client']): Settings;
  /** What knex wants to find on `connection`, even when that is a function. */
  placeholder?: Settings;
  /** Present on an engine that can do without a server. */
  memory?: {
    isAskedFor(settings: Settings): boolean;
    configure(config: Knex.Config, settings: Settings): Knex.Config;
  };
}
