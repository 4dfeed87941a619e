import { splitStatements } from './split';
import { type Engine, SYNTAX } from './syntax';
import { tablesOf } from './tables';
import { type Token, tokenize } from './tokenize';
import { type Verb, verbOf } from './verb';

/** One statement of a text. */
export interface Statement {
  readonly text: string;
  readonly tokens: readonly Token[];
  readonly verb: Verb;
  readonly tables: readonly string[];
  readonly written: readonly string[];
}

const CACHED_TEXTS = 2000;
const LONGEST_CACHED = 4000;
const caches: Record<Engine, Map<string, readonly Statement[]>> = {
  postgres: new Map(),
  mysql: new Map(),
  sqlite: new Map(),
};

/** The statements of any text. Applications repeat their SQL, so the answer is cached. */
export function readSql(sql: string, engine: Engine): readonly Statement[] {
  const cache = caches[engine];
  let statements = cache.get(sql);
  if (statements) return statements;
  statements = splitStatements(tokenize(sql, SYNTAX[engine])).map((tokens) => {
    const { all, written } = tablesOf(tokens);
    return {
      text: sql.slice(tokens[0]?.start, tokens.at(-1)?.end),
      tokens,
      verb: verbOf(tokens),
      tables: all,
      written,
    };
  });
  if (sql.length <= LONGEST_CACHED) {
    if (cache.size >= CACHED_TEXTS) cache.clear();
    cache.set(sql, statements);
  }
  return statements;
}
