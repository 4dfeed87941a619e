// `new URL` refuses some that the drivers accept, such as `postgres://user@/shop?host=/run`.
const URL_PARTS = /^([a-z][\w+.-]*:\/\/[^/?#]*)\/?([^?#]*)(.*)$/is;

/** The user and database in a connection URL, still encoded; nothing for any other value. */
export function readUrl(url: unknown): { user?: string; database?: string } {
  const [, origin, database] = (typeof url === 'string' && URL_PARTS.exec(url)) || [];
  return { user: origin?.match(/\/\/([^:]*).*@/)?.[1], database: database || undefined };
}

/** The URL with another database, or `undefined` if it is of a form that has no place for one. */
export function urlWithDatabase(url: string, database: string): string | undefined {
  const [, origin, , query] = URL_PARTS.exec(url) ?? [];
  return origin === undefined ? undefined : `${origin}/${database}${query}`;
}
