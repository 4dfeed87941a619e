export { createFactory } from './create-factory';
export type { Factory, FactoryOptions, FactoryOverrides, FactoryRow } from './factory';
