import type { Knex } from 'knex';

/** A table that knex's `Tables` interface declares, or any other name. */
// eslint-disable-next-line @typescript-eslint/no-redundant-type-constituents -- empty only until the user declares tables
type NameOfTable = Knex.TableNames | (string & Record<never, never>);

type Declared<Table, Part extends 'base' | 'insert'> = Table extends Knex.TableNames
  ? Knex.ResolveTableType<Knex.TableType<Table>, Part>
  : Record<string, unknown>;

/** What may be written to a column: the type for inserts where one is declared, and else the type that is read. */
type Writable<Table> = Omit<Declared<Table, 'base'>, keyof Declared<Table, 'insert'>> & Declared<Table, 'insert'>;

type Made<Value> = Value | ((index: number) => Value | undefined | Promise<Value | undefined>);

type ValuesFor<Table> = Table extends Knex.TableNames
  ? { readonly [Column in keyof Writable<Table>]?: Made<Writable<Table>[Column] | Knex.Raw | Knex.QueryBuilder> }
  : // The function is spelled out so that its parameter has a type; the rest lets any value through, even an unknown.
    { readonly [column: string]: ((index: number) => unknown) | NonNullable<unknown> | null | undefined };

/**
 * A stored row: the table's type in knex's `Tables` interface, if it is declared there.
 *
 * @example
 * const user: FactoryRow<'users'> = await createFactory(db).create('users');
 */
export type FactoryRow<Table extends string> = Declared<Table, 'base'>;

/**
 * Values by column, or a function that returns them. A value may be a function too, and functions may be async.
 *
 * @example
 * const numbered: FactoryOverrides<'users'> = { email: (index) => `user${index}@example.com` };
 * await createFactory(db).createMany('users', 3, numbered);
 */
export type FactoryOverrides<Table extends string> =
  ValuesFor<Table> | ((index: number) => ValuesFor<Table> | Promise<ValuesFor<Table>>);

/**
 * Options for `createFactory`.
 *
 * @example
 * const options: FactoryOptions = { seed: 42 };
 * createFactory(db, options);
 */
export interface FactoryOptions {
  /** Makes the same calls on the same data give the same rows. Without it, the values of unique keys vary. */
  seed?: number | string;
}

/**
 * Makes rows from the live schema. A table is named `table` or `schema.table`.
 *
 * @example
 * const factory: Factory = createFactory(db);
 */
export interface Factory {
  /**
   * Inserts a row and the parents that it requires, and resolves to the row as stored.
   *
   * @example
   * const item = await createFactory(db).create('order_items', { quantity: 2 });
   */
  create<Table extends NameOfTable>(
    this: void,
    table: Table,
    overrides?: FactoryOverrides<Table>,
  ): Promise<FactoryRow<Table>>;

  /**
   * Inserts `count` rows in batches. They share their parents, unless a unique key forbids that.
   *
   * @example
   * const posts = await createFactory(db).createMany('posts', 3, (index) => ({ title: `Part ${index + 1}` }));
   */
  createMany<Table extends NameOfTable>(
    this: void,
    table: Table,
    count: number,
    overrides?: FactoryOverrides<Table>,
  ): Promise<FactoryRow<Table>[]>;

  /**
   * Makes the values for a row and inserts nothing, so a foreign key has a value only if you give one.
   *
   * @example
   * await db('users').insert(await createFactory(db).build('users'));
   */
  build<Table extends NameOfTable>(
    this: void,
    table: Table,
    overrides?: FactoryOverrides<Table>,
  ): Promise<Declared<Table, 'insert'>>;

  /**
   * Sets defaults for a table's rows, also those made as parents. Here `index` counts the table's rows across calls.
   *
   * @example
   * const factory = createFactory(db).define('users', { email: (index) => `user${index}@example.com` });
   */
  define<Table extends NameOfTable>(this: void, table: Table, defaults: FactoryOverrides<Table>): Factory;
}
