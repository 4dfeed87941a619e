import type { Knex } from 'knex';
import type { TableAdapter } from './engines/common/adapter';
import type { TableName } from './engines/common/schema';
import { schemaGeneration } from '../intercept/schema-generation';
import { type Model, modelOf } from './model';

interface CachedTables {
  readonly generation: number;
  readonly models: Map<string, Model | undefined>;
}

// By config, which an instance shares with its transactions and with no other instance.
const caches = new WeakMap<Knex.Config, CachedTables>();

/** The tables of one instance, each read once for all its factories, and again when a schema may have changed. */
export class TableCache {
  // Not shared between factories: a transaction must not wait for a read that is waiting for its connection.
  readonly #reading = new Map<string, Promise<Model | undefined>>();

  constructor(
    private readonly config: Knex.Config,
    private readonly adapter: TableAdapter,
    private readonly quiet: Knex,
  ) {}

  /** The first of these tables that exists. */
  async find(...names: TableName[]): Promise<Model | undefined> {
    for (const name of names) {
      const model = await this.#model(name);
      if (model) return model;
    }
    return undefined;
  }

  async list(): Promise<TableName[]> {
    const rows = await this.adapter.select(this.quiet, this.adapter.listTables);
    return rows.map(({ name, schema }) => ({ name, schema: schema ?? undefined }) as TableName);
  }

  /** For when the schema may have changed out of our sight, as another process may change it. */
  reread(...names: TableName[]): Promise<Model | undefined> {
    for (const name of names) caches.get(this.config)?.models.delete(keyOf(name));
    return this.find(...names);
  }

  /** Reads a table again. If it has changed, others will have too, and all are forgotten. */
  async isOutdated({ name, table }: Model): Promise<boolean> {
    const changed = JSON.stringify((await this.reread(name))?.table) !== JSON.stringify(table);
    if (changed) caches.delete(this.config);
    return changed;
  }

  async #model(name: TableName): Promise<Model | undefined> {
    const generation = schemaGeneration();
    let cache = caches.get(this.config);
    if (cache?.generation !== generation) {
      cache = { generation, models: new Map() };
      caches.set(this.config, cache);
    }
    const key = keyOf(name);
    if (cache.models.has(key)) return cache.models.get(key);

    const readingKey = `${generation} ${key}`;
    let reading = this.#reading.get(readingKey);
    if (!reading) {
      reading = this.adapter.readTable(this.quiet, name).then((table) => table && modelOf(name, table));
      this.#reading.set(readingKey, reading);
    }
    const model = await reading.finally(() => this.#reading.delete(readingKey));
    cache.models.set(key, model);
    return model;
  }
}

function keyOf({ schema, name }: TableName): string {
  return JSON.stringify([schema, name]);
}
