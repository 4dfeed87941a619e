import type { EditedText } from './edits';

/** The fields of a server's error that quote SQL or point into it. */
export interface SqlError {
  code?: string;
  position?: string;
  where?: string;
  internalQuery?: string;
  internalPosition?: string;
}

// Each line of the context that quotes SQL ends with the quote, and the next line says which routine ran it.
const QUOTED_SQL =
  /^(?:SQL statement|SQL expression|PL\/pgSQL expression|PL\/pgSQL assignment) "([^]*?)"$(?=\nPL\/pgSQL)/gm;

/** SQL that a routine ran, as the application wrote it, and the way back for a position in it. */
function traceBack(sql: string, texts: readonly EditedText[]): { sql: string; position(at: string): string } {
  // PL/pgSQL runs a PERFORM as a SELECT, and before version 14 an expression too.
  for (const head of sql.startsWith('SELECT ') ? ['', 'SELECT '] : ['']) {
    const rest = sql.slice(head.length);
    const source = texts.find((text) => text.hasEditIn(rest));
    if (source)
      return { sql: head + source.originalOf(rest), position: (at) => source.originalPosition(at, head, rest) };
  }
  return { sql, position: (at) => at };
}

/** Makes an error from within a routine quote the application's own SQL. */
export function restoreQuotedSql(error: SqlError, texts: readonly EditedText[]): void {
  const { where, internalQuery, internalPosition } = error;
  if (where)
    error.where = where.replace(QUOTED_SQL, (line, sql: string) => line.replace(sql, () => traceBack(sql, texts).sql));
  if (!internalQuery) return;
  const original = traceBack(internalQuery, texts);
  error.internalQuery = original.sql;
  if (internalPosition) error.internalPosition = original.position(internalPosition);
}
