import { CallSite, type Site } from './call-site';
import type { KnexBuilder } from './knex-internals';

/** A statement, and the line of the application that made it. */
export interface Origin {
  readonly sql: string | undefined;
  readonly site: Site | undefined;
}

// A builder runs from a later tick than the line that made it, so the line has to be noted when it is made.
const sites = new WeakMap<KnexBuilder, CallSite>();

export function noteSite(builder: KnexBuilder, site = new CallSite()): void {
  sites.set(builder, site);
}

export function siteOf(builder: KnexBuilder): CallSite | undefined {
  return sites.get(builder);
}

/** For a report on work that has not reached a connection. Without a builder, the caller wants a bare connection. */
export function originOf(builder: KnexBuilder | undefined): Origin {
  const site = (builder && siteOf(builder)) ?? new CallSite();
  try {
    return { sql: builder && [builder.toSQL()].flat()[0]?.sql, site };
  } catch {
    return { sql: undefined, site };
  }
}
