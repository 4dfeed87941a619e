import { cached } from './cache';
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

/** The statements of any text. */
export const readSql: (sql: string, engine: Engine) => readonly Statement[] = cached((sql, engine) => {
  const syntax = SYNTAX[engine];
  return splitStatements(tokenize(sql, syntax), syntax).map((tokens) => {
    const { all, written } = tablesOf(tokens, { sql, syntax });
    return {
      text: sql.slice(tokens[0]?.start, tokens.at(-1)?.end),
      tokens,
      verb: verbOf(tokens),
      // Every recorded query with this text shares the list.
      tables: Object.freeze(all),
      written,
    };
  });
});
