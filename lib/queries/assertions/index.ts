export { assertAtomic } from './atomic';
export { assertNoQuery, assertQuery, assertQueryCount, type QueryOptions } from './count';
export type { QueryCount } from './count-range';
export { type FormatOptions, formatQueries } from './format-queries';
export type { Matcher, QueryPattern } from './matcher';
export { assertNoNPlusOne, type NPlusOneOptions } from './n-plus-one';
export { assertQueryOrder } from './order';
export type { DatabaseErrorKind } from '../../dialects/common/driver-error-shape';
export { databaseError, type DatabaseErrorOptions } from '../database-error';
