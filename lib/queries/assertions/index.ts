export type { Matcher, QueryPattern } from './matcher';
