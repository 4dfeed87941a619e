import type { Engine } from './syntax';

const CACHED_TEXTS = 2000;
const LONGEST_CACHED = 4000;

/** Remembers what `read` makes of a text, within bounds, because applications repeat their SQL. */
export function cached<T extends object | string>(
  read: (sql: string, engine: Engine) => T,
): (sql: string, engine: Engine) => T {
  const caches: Partial<Record<Engine, Map<string, T>>> = {};
  return (sql, engine) => {
    if (sql.length > LONGEST_CACHED) return read(sql, engine);
    const cache = (caches[engine] ??= new Map<string, T>());
    let answer = cache.get(sql);
    if (answer === undefined) {
      if (cache.size >= CACHED_TEXTS) cache.clear();
      cache.set(sql, (answer = read(sql, engine)));
    }
    return answer;
  };
}
