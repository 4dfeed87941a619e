import type { KnexClient } from '../../intercept/knex-internals';

/** By the instance's config, which its transactions share. Older versions of knex do not ask the server. */
const versions = new WeakMap<object, string>();

export function noteVersion({ config }: KnexClient, version: string): void {
  versions.set(config, version);
}

/** As far as it is known without a query. */
export function versionOf({ config, version }: KnexClient): string {
  return versions.get(config) ?? version ?? '';
}

/** Whether this is Oracle's MySQL from 8.0.`patch` on. MariaDB has no version 8 or 9. */
export function isMysql8(version: string, patch = 0): boolean {
  const early = /^8\.0\.(\d+)/.exec(version);
  return early ? Number(early[1]) >= patch : /^[89](?:\.|$)/.test(version);
}
