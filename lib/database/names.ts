import { createHash, randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { type Family, type Mark, NAME_TAG } from './engines/common/mark';
import { realNow } from '../support/real-time';

const { timeOrigin } = performance;

/** Like `Date.now()`, which a test may have faked. */
export const wallClock = (): number => Math.round(timeOrigin + realNow());

export function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 10);
}

/** Starts with the config's own database, so that people recognise it. A whole name stays within 63 characters. */
function prefixOf(label: string): string {
  const plain = label
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '_')
    .slice(0, 22)
    .replace(/^_|_$/g, '');
  return plain ? `${plain}_${NAME_TAG}` : NAME_TAG;
}

export const privateName = (label: string): string => prefixOf(label) + randomBytes(10).toString('hex');

/** Templates add `t1`, `t2`... to this, and workers `w1`, `w2`... */
export const familyPrefix = (label: string, family: Family): string =>
  `${prefixOf(label)}${family.project}_${family.fingerprint}_`;

export const markFor = (name: string, family?: Family): Mark => ({
  knexSandbox: 1,
  name,
  markedAt: wallClock(),
  family,
});
