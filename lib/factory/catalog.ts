import type { Knex } from 'knex';
import type { TableDialect } from './engines/common/dialect';
import type { TableName } from './engines/common/schema';
import { schemaGeneration } from '../intercept/schema-generation';
import { type Model, modelOf } from './model';

interface Shelf {
  readonly generation: number;
  readonly models: Map<string, Model | undefined>;
}

// By config, which an instance shares with its transactions and with no other instance.
const shelves = new WeakMap<Knex.Config, Shelf>();

/** The tables of one instance, each read once for all its factories, and again when a schema may have changed. */
export class Catalog {
  readonly #config: Knex.Config;
  readonly #dialect: TableDialect;
  readonly #quiet: Knex;
  // Not shared between factories: a transaction must not wait for a read that is waiting for its connection.
  readonly #reading = new Map<string, Promise<Model | undefined>>();

  constructor(config: Knex.Config, dialect: TableDialect, quiet: Knex) {
    this.#config = config;
    this.#dialect = dialect;
    this.#quiet = quiet;
  }

  /** The first of these tables that exists. */
  async find(...names: TableName[]): Promise<Model | undefined> {
    for (const name of names) {
      const model = await this.#model(name);
      if (model) return model;
    }
    return undefined;
  }

  list(): Promise<TableName[]> {
    return this.#dialect.listTables(this.#quiet);
  }

  /** For when the schema may have changed out of our sight, as another process may change it. */
  reread(...names: TableName[]): Promise<Model | undefined> {
    for (const name of names) shelves.get(this.#config)?.models.delete(keyOf(name));
    return this.find(...names);
  }

  /** Reads a table again. If it has changed, others will have too, and all are forgotten. */
  async isOutdated({ name, table }: Model): Promise<boolean> {
    const changed = JSON.stringify((await this.reread(name))?.table) !== JSON.stringify(table);
    if (changed) shelves.delete(this.#config);
    return changed;
  }

  async #model(name: TableName): Promise<Model | undefined> {
    const generation = schemaGeneration();
    let shelf = shelves.get(this.#config);
    if (shelf?.generation !== generation) shelves.set(this.#config, (shelf = { generation, models: new Map() }));
    const key = keyOf(name);
    if (shelf.models.has(key)) return shelf.models.get(key);

    const readingKey = `${generation} ${key}`;
    let reading = this.#reading.get(readingKey);
    if (!reading) {
      reading = this.#dialect.readTable(this.#quiet, name).then((table) => table && modelOf(name, table));
      this.#reading.set(readingKey, reading);
    }
    const model = await reading.finally(() => this.#reading.delete(readingKey));
    shelf.models.set(key, model);
    return model;
  }
}

function keyOf({ schema, name }: TableName): string {
  return JSON.stringify([schema, name]);
}
