import type { Knex } from 'knex';
import { checkOptions, invalidArgument, kindOf, type OptionRule } from '../support/arguments';
import { clientOf, isKnex } from '../intercept/knex-internals';
import type { Factory, FactoryOptions } from './factory';
import { checkSource } from './given-values';
import { RowMaker } from './row-maker';

const SEED: OptionRule = {
  expected: 'a number or a string',
  accepts: (value) => typeof value === 'string' || Number.isFinite(value),
};

function checkCall(caller: string, table: unknown, source: unknown): void {
  if (typeof table !== 'string' || table === '') {
    const got = table === '' ? 'an empty string' : kindOf(table);
    throw invalidArgument(caller, `expected the name of a table, got ${got}.`);
  }
  checkSource(caller, source);
}

/**
 * A factory that makes rows from the live schema of a knex instance or transaction.
 * It fills each required column and creates each required parent, so a test says only what it cares about.
 *
 * @example
 * const factory = createFactory(db);
 * const item = await factory.create('order_items', { quantity: 2 });
 */
export function createFactory(knex: Knex, options?: FactoryOptions): Factory {
  if (!isKnex(knex))
    throw invalidArgument('createFactory', `expected a knex instance or transaction, got ${kindOf(knex)}.`);
  checkOptions('createFactory', options, { seed: SEED });
  const maker = new RowMaker(clientOf(knex), options?.seed);
  // Rows have the types that the user declared, which only the user can vouch for: hence `never`.
  const factory: Factory = {
    async create(table, overrides) {
      checkCall('create', table, overrides);
      return (await maker.create('create', table, 1, overrides))[0] as never;
    },
    async createMany(table, count, overrides) {
      checkCall('createMany', table, overrides);
      if (!Number.isInteger(count) || count < 0) {
        throw invalidArgument('createMany', `the count must be a whole number, 0 or more, got ${kindOf(count)}.`);
      }
      return (await maker.create('createMany', table, count, overrides)) as never;
    },
    async build(table, overrides) {
      checkCall('build', table, overrides);
      return (await maker.build(table, overrides)) as never;
    },
    define(table, defaults) {
      checkCall('define', table, defaults);
      if (defaults === undefined) throw invalidArgument('define', 'expected the defaults, got undefined.');
      maker.definitions.add(table, defaults);
      return factory;
    },
  };
  return factory;
}
