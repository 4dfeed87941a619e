import type { Token } from '../../../sql/tokenize';
import { bareKeywordAt, isIdentifier, keywordAt, keywordsAt, wordSet } from '../../../sql/tokens';
import { type Edit, TIME } from './edits';

const FUNCTIONS = wordSet('now transaction_timestamp');
const KEYWORD_TYPES = new Map([
  ['current_timestamp', 'timestamptz'],
  ['localtimestamp', 'timestamp'],
  ['current_time', 'timetz'],
  ['localtime', 'time'],
  ['current_date', 'date'],
]);
const TRANSACTION_ID = /^(?:txid_current|pg_current_xact_id)(?:_if_assigned)?$/;
const TIME_TYPES = wordSet('timestamp timestamptz time timetz zone');

const TAKES_FROM = wordSet('extract substring trim overlay');
const OTHER_CLAUSES = wordSet('where group having window order limit offset fetch set values into for loop ;');
const BEFORE_STATEMENT = wordSet('then else begin');
const BEFORE_TABLE = wordSet('join lateral using ,');
const AFTER_TABLE = wordSet(`where group having window order limit offset fetch for union intersect except returning
  join inner left right full cross natural on using into loop`);
/** In a select list, a keyword that follows any other word is that column's label. */
const BEFORE_VALUE = wordSet(`select returning distinct all and or not case when then else between symmetric asymmetric
  like ilike to escape zone from overlaps`);
/** A subquery would be valid after these, where a function is not. */
const BEFORE_PARENTHESIS = wordSet('in exists any some array values');

/** One place where SQL reads the transaction's time. */
interface Reading {
  /** The name that a result column takes from it. */
  name: string;
  value: string;
  /** The index of the token after it. */
  next: number;
  isOnPath: boolean;
}

/** What is open between one pair of parentheses. */
interface Level {
  clause: 'list' | 'from' | 'other';
  readonly takesFrom: boolean;
}

function readingAt(tokens: readonly Token[], index: number, ownNames: ReadonlySet<string>): Reading | undefined {
  const token = tokens[index];
  if (!isIdentifier(token) || keywordAt(tokens, index - 1) === '.') return undefined;
  const type = KEYWORD_TYPES.get(keywordAt(tokens, index));
  if (type) {
    const precision = keywordAt(tokens, index + 1) === '(' ? tokens[index + 2] : undefined;
    if (precision && (precision.kind !== 'number' || keywordAt(tokens, index + 3) !== ')')) return undefined;
    const fullType = precision ? `${type}(${precision.value})` : type;
    const value = fullType === 'timestamptz' ? TIME : `cast(${TIME} as ${fullType})`;
    return { name: token.value, value, next: index + (precision ? 4 : 1), isOnPath: false };
  }
  const isQualified = token.value === 'pg_catalog' && keywordAt(tokens, index + 1) === '.';
  const nameAt = isQualified ? index + 2 : index;
  const name = tokens[nameAt]?.value ?? '';
  if (!FUNCTIONS.has(name) || !keywordsAt(tokens, nameAt + 1, '(', ')')) return undefined;
  if (!isQualified && ownNames.has(name)) return undefined;
  return { name, value: TIME, next: nameAt + 3, isOnPath: !isQualified };
}

/** Whether the parenthesis at `close` ends `distinct on (...)` or `operator(...)`, which a value follows. */
function precedesValue(tokens: readonly Token[], close: number): boolean {
  let depth = 0;
  for (let index = close; index >= 0; index--) {
    if (keywordAt(tokens, index) === ')') depth++;
    if (keywordAt(tokens, index) === '(') depth--;
    if (depth === 0) return /^(?:on|operator)$/.test(keywordAt(tokens, index - 1));
  }
  return false;
}

function isLabel(tokens: readonly Token[], index: number, { clause }: Level): boolean {
  const previous = tokens[index - 1];
  if (!KEYWORD_TYPES.has(keywordAt(tokens, index))) return false;
  if (clause !== 'list') return keywordAt(tokens, index - 1) === 'as';
  if (previous?.kind !== 'symbol') return !BEFORE_VALUE.has(bareKeywordAt(tokens, index - 1));
  return previous.value === ']' || (previous.value === ')' && !precedesValue(tokens, index - 1));
}

/** As a table, a reading gives its name to the table and to its column, unless it has an alias. */
function asTable(tokens: readonly Token[], { name, value, next }: Reading): string {
  const hasAlias = isIdentifier(tokens[next]) && !AFTER_TABLE.has(keywordAt(tokens, next));
  return hasAlias ? value : `${value} as "${name}"`;
}

function opensFromClause(tokens: readonly Token[], index: number, level: Level): boolean {
  return !level.takesFrom && keywordAt(tokens, index - 1) !== 'distinct';
}

/**
 * Edits that make each `now()`, `current_timestamp` and the like read the application's time.
 * `ownNames` are functions of the user's, which may hide the built-in ones.
 */
export function readingEdits(tokens: readonly Token[], ownNames: ReadonlySet<string>): Edit[] {
  const edits: Edit[] = [];
  const outer: Level[] = [];
  let level: Level = { clause: 'other', takesFrom: false };
  let fromAt = -1;
  // Only a subquery keeps a column's name. It is slower to plan, and CALL and EXECUTE do not take one.
  let namesColumns = false;
  for (const [index, { start }] of tokens.entries()) {
    const previous = bareKeywordAt(tokens, index - 1);
    const reading = readingAt(tokens, index, ownNames);
    if (reading && !isLabel(tokens, index, level) && !BEFORE_PARENTHESIS.has(previous)) {
      const isTable = level.clause === 'from' && (fromAt === index - 1 || BEFORE_TABLE.has(previous));
      const value = namesColumns ? `(select ${reading.value} as "${reading.name}")` : reading.value;
      const { end } = tokens[reading.next - 1] as Token;
      edits.push({ start, end, text: isTable ? asTable(tokens, reading) : value, isOnPath: reading.isOnPath });
    }

    const keyword = previous === 'as' && level.clause === 'list' ? '' : bareKeywordAt(tokens, index);
    if (keyword === '(' || keyword === '[') {
      outer.push(level);
      level = { clause: 'other', takesFrom: TAKES_FROM.has(previous) };
    } else if (keyword === ')' || keyword === ']') {
      level = outer.pop() ?? level;
    } else if (keyword === 'select' || keyword === 'returning') {
      level.clause = 'list';
      namesColumns = true;
    } else if (keyword === 'from' && opensFromClause(tokens, index, level)) {
      level.clause = 'from';
      fromAt = index;
    } else if (keyword === 'call' && BEFORE_STATEMENT.has(previous)) {
      namesColumns = false;
    } else if (OTHER_CLAUSES.has(keyword) && previous !== 'within') {
      level.clause = 'other';
      namesColumns &&= keyword !== ';' && keyword !== 'loop';
    }
  }
  return edits;
}

/** Whether a string or a binding spells the present, if it is taken for a time. */
export function spellsNow(value: unknown): boolean {
  return typeof value === 'string' && value.length <= 5 && /^now(?:\(\))?$/i.test(value);
}

function isNowLiteral(tokens: readonly Token[], index: number): boolean {
  if (tokens[index]?.kind !== 'string' || !spellsNow(tokens[index].value)) return false;
  // Old dumps have `('now'::text)::timestamp`.
  const castAt = keywordsAt(tokens, index + 1, ':', ':', 'text', ')') ? index + 5 : index + 1;
  const type = keywordsAt(tokens, castAt, ':', ':') ? keywordAt(tokens, castAt + 2) : keywordAt(tokens, index - 1);
  return TIME_TYPES.has(type);
}

/** The readings that no edit can move: transaction ids, and the literal `'now'`. */
export function fixedReadings(tokens: readonly Token[]): string[] {
  return tokens.flatMap((token, index) => {
    if (isNowLiteral(tokens, index)) return ["the literal 'now'"];
    const isId = isIdentifier(token) && keywordAt(tokens, index + 1) === '(' && TRANSACTION_ID.test(token.value);
    return isId ? [`${token.value}()`] : [];
  });
}
