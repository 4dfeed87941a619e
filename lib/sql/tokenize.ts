import type { Syntax } from './syntax';

export interface Token {
  /** `word` is a keyword or a bare name; `name` is a quoted one. */
  readonly kind: 'word' | 'name' | 'string' | 'number' | 'placeholder' | 'symbol';
  /** A word in lower case; a name or string without its quotes; anything else as written. */
  readonly value: string;
  readonly start: number;
  readonly end: number;
}

const SPACE = /\s+/y;
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const NUMBER = /0x[\da-f_]+|0[bo][\d_]+|\d[\d_]*(?:\.\d*)?(?:e[+-]?\d+)?/iy;
const REST_OF_WORD = /[\w$\u0080-\uffff]*/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const PLACEHOLDER = /\?\d*|.\w+/y;
const CODE_COMMENT = /\/\*M?!\d*/y;
const REST_OF_LINE = /[^\n]*/y;
const REST_OF_LINE_OR_RETURN = /[^\n\r]*/y;

function endOfMatch(pattern: RegExp, sql: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(sql) ? pattern.lastIndex : at;
}

function endOfBlockComment(sql: string, start: number, nests: boolean): number {
  let depth = 1;
  for (let at = start + 2; at < sql.length; at++) {
    if (sql.startsWith('*/', at)) {
      if (--depth === 0) return at + 2;
      at++;
    } else if (nests && sql.startsWith('/*', at)) {
      depth++;
      at++;
    }
  }
  return sql.length;
}

function endOfComment(sql: string, at: number, syntax: Syntax): number {
  if (sql.startsWith('/*', at)) return endOfBlockComment(sql, at, syntax.dollarQuotes);
  const dashes = sql.startsWith('--', at);
  const opensLine = syntax.hashComments ? sql[at] === '#' || (dashes && !(sql.charCodeAt(at + 2) > 32)) : dashes;
  return opensLine ? endOfMatch(syntax.dollarQuotes ? REST_OF_LINE_OR_RETURN : REST_OF_LINE, sql, at) : at;
}

function readQuoted(kind: 'name' | 'string', sql: string, start: number, open: number, escapes: boolean): Token {
  const close = sql[open] === '[' ? ']' : sql[open];
  let value = '';
  let from = open + 1;
  for (let at = from; at < sql.length; at++) {
    const doubled = sql[at] === close && close !== ']' && sql[at + 1] === close;
    if (doubled || (escapes && sql[at] === '\\')) {
      value += sql.slice(from, at);
      from = ++at;
    } else if (sql[at] === close) {
      return { kind, value: value + sql.slice(from, at), start, end: at + 1 };
    }
  }
  return { kind, value: value + sql.slice(from), start, end: sql.length };
}

function readDollarQuoted(sql: string, start: number, bodyStart: number): Token {
  const close = sql.indexOf(sql.slice(start, bodyStart), bodyStart);
  if (close < 0) return { kind: 'string', value: sql.slice(bodyStart), start, end: sql.length };
  return { kind: 'string', value: sql.slice(bodyStart, close), start, end: close + bodyStart - start };
}

// MySQL has names such as `2fa_codes`.
function endOfDigitFirstName(sql: string, start: number): number {
  const digits = endOfMatch(NUMBER, sql, start);
  if (digits === start || sql.slice(start, digits).includes('.')) return start;
  const end = endOfMatch(REST_OF_WORD, sql, digits);
  return end > digits ? end : start;
}

function readToken(sql: string, start: number, syntax: Syntax): Token {
  const char = sql.charAt(start);
  if (syntax.nameQuotes.includes(char)) return readQuoted('name', sql, start, start, false);
  if (char === "'" || char === '"') return readQuoted('string', sql, start, start, syntax.backslashEscapes);
  if (syntax.dollarQuotes) {
    if ((char === 'e' || char === 'E') && sql[start + 1] === "'")
      return readQuoted('string', sql, start, start + 1, true);
    const bodyStart = char === '$' ? endOfMatch(DOLLAR_TAG, sql, start) : start;
    if (bodyStart > start) return readDollarQuoted(sql, start, bodyStart);
  }
  let end = Math.max(endOfMatch(WORD, sql, start), endOfDigitFirstName(sql, start));
  if (end > start) return { kind: 'word', value: sql.slice(start, end).toLowerCase(), start, end };
  const kind = char === '?' || syntax.placeholderSigils.includes(char) ? 'placeholder' : 'number';
  end = endOfMatch(kind === 'number' ? NUMBER : PLACEHOLDER, sql, start);
  if (end > start) return { kind, value: sql.slice(start, end), start, end };
  return { kind: 'symbol', value: char, start, end: start + 1 };
}

/** Splits any text into tokens, in linear time, leaving out spaces and comments. */
export function tokenize(sql: string, syntax: Syntax): Token[] {
  const tokens: Token[] = [];
  let inCodeComment = false;
  let at = endOfMatch(SPACE, sql, 0);
  while (at < sql.length) {
    let end = syntax.hashComments && sql[at] === '/' ? endOfMatch(CODE_COMMENT, sql, at) : at;
    if (end > at) {
      inCodeComment = true;
    } else if (inCodeComment && sql.startsWith('*/', at)) {
      inCodeComment = false;
      end = at + 2;
    } else if ((end = endOfComment(sql, at, syntax)) === at) {
      const token = readToken(sql, at, syntax);
      tokens.push(token);
      end = token.end;
    }
    at = endOfMatch(SPACE, sql, end);
  }
  return tokens;
}
