/** The engine families. MariaDB counts as `mysql`. */
export type Engine = 'postgres' | 'mysql' | 'sqlite';

/** The lexical rules in which engines differ. */
export interface Syntax {
  /** Opening characters of a quoted name. */
  nameQuotes: string;
  /** Characters that open a placeholder, besides `?`. */
  placeholderSigils: string;
  /** A backslash escapes in every string, not only in `E'...'`. */
  backslashEscapes: boolean;
  /** `$tag$...$tag$` and `E'...'` strings, and block comments that nest. */
  dollarQuotes: boolean;
  /** `#` opens a comment, `--` only before a space, and a comment that opens with `/*!` holds code. */
  hashComments: boolean;
  /** `if`, `case` and loops are statements that hold other statements. */
  compoundStatements: boolean;
  /** An unquoted table name keeps its letter case. */
  caseSensitiveTables: boolean;
  /** A common table expression may refer to itself without `recursive`. */
  implicitRecursion: boolean;
}

export const SYNTAX: Readonly<Record<Engine, Syntax>> = {
  postgres: {
    nameQuotes: '"',
    placeholderSigils: '$',
    backslashEscapes: false,
    dollarQuotes: true,
    hashComments: false,
    compoundStatements: false,
    caseSensitiveTables: false,
    implicitRecursion: false,
  },
  mysql: {
    nameQuotes: '`',
    placeholderSigils: '',
    backslashEscapes: true,
    dollarQuotes: false,
    hashComments: true,
    compoundStatements: true,
    caseSensitiveTables: true,
    implicitRecursion: false,
  },
  sqlite: {
    nameQuotes: '"`[',
    placeholderSigils: '$:@',
    backslashEscapes: false,
    dollarQuotes: false,
    hashComments: false,
    compoundStatements: false,
    caseSensitiveTables: false,
    implicitRecursion: true,
  },
};
