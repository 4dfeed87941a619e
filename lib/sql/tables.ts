import type { Token } from './tokenize';
import { headOf, isIdentifier, keywordAt, keywordsAt, readDottedName } from './tokens';

export interface Tables {
  /** Every table named, in order of first mention, as `name` or `schema.name`. Common table expressions are not tables. */
  readonly all: readonly string[];
  /** Those whose rows or definition the statement changes. */
  readonly written: readonly string[];
}

type Role = 'read' | 'write';

/** The state of one level of parentheses. */
interface Level {
  /** A query has begun here, so `from` is not that of `extract(x from y)`. */
  query: boolean;
  /** Set while a comma would introduce another table. */
  list?: Role;
}

const set = (words: string): Set<string> => new Set(words.split(' '));
const MODIFIERS = set(
  'only lateral if not exists table into ignore low_priority high_priority delayed quick or rollback abort replace fail concurrently',
);
const ENDS_LIST = set(
  'where set select values group order having limit offset fetch for window union intersect except returning into add drop alter rename modify change',
);
const NOT_A_TABLE = set('select values with set dual outfile dumpfile stdin stdout');
const BEFORE_UPDATE_CLAUSE = set('for key do on then before after of or');
const TABLE_STATEMENT = /^(?:(?:create|alter|drop|rename) (?:\S+ ){0,3}?(?:table|view)|truncate|lock|copy) /;
const INDEX_OR_TRIGGER = /^(?:create|drop) (?:\S+ ){0,2}?(?:index|trigger) /;

export function tablesOf(tokens: readonly Token[]): Tables {
  const ctes = cteNames(tokens);
  const all = new Set<string>();
  const written = new Set<string>();
  const outer: Level[] = [];
  let level: Level = { query: false };
  let expected: Role | undefined;
  const head = headOf(tokens, 6);
  const opening = TABLE_STATEMENT.exec(head)?.[0].trim().split(' ');
  let tableFollowsOn = INDEX_OR_TRIGGER.test(head);
  if (opening) expected = level.list = opening[0] === 'lock' || hasCopyTo(tokens) ? 'read' : 'write';

  for (let index = opening?.length ?? 0; index < tokens.length; index++) {
    const keyword = keywordAt(tokens, index);
    if (keyword === '(') {
      outer.push(level);
      level = { query: expected !== undefined, list: expected };
    } else if (keyword === ')') {
      level = outer.pop() ?? level;
      expected = undefined;
    } else if (expected && MODIFIERS.has(keyword)) {
      continue;
    } else if (expected && isIdentifier(tokens[index]) && !NOT_A_TABLE.has(keyword)) {
      const { parts, next } = readDottedName(tokens, index);
      const name = parts.join('.');
      const isFunction =
        expected === 'read' && keywordAt(tokens, next) === '(' && !keywordsAt(tokens, index - 1, 'references');
      if (expected === 'write') written.add(name);
      if (expected === 'write' || !(isFunction || ctes.has(name))) all.add(name);
      expected = undefined;
      index = next - 1;
    } else if (keyword === 'on' && tableFollowsOn) {
      tableFollowsOn = false;
      expected = 'write';
    } else {
      expected = roleAfter(tokens, index, level);
    }
  }
  return { all: [...all], written: [...written] };
}

/** The role of the table that the keyword at `index` introduces, if it introduces one. */
function roleAfter(tokens: readonly Token[], index: number, level: Level): Role | undefined {
  const keyword = keywordAt(tokens, index);
  const previous = keywordAt(tokens, index - 1);
  if (previous === '.' || previous === 'as') {
    if (keyword !== 'select') return undefined;
  }
  if (ENDS_LIST.has(keyword)) level.list = undefined;
  switch (keyword) {
    case ',':
      return level.list;
    case 'select':
      level.query = true;
      return undefined;
    case 'delete':
      level.query = true;
      // MySQL's `delete a, b from ...`
      return index === 0 && !keywordsAt(tokens, 1, 'from') && !MODIFIERS.has(keywordAt(tokens, 1))
        ? (level.list = 'write')
        : undefined;
    case 'from':
      if (!level.query || (previous === 'distinct' && ['is', 'not'].includes(keywordAt(tokens, index - 2))))
        return undefined;
      return (level.list = previous === 'delete' || MODIFIERS.has(previous) ? 'write' : 'read');
    case 'join':
    case 'straight_join':
      return previous === 'select' ? undefined : (level.list ?? 'read');
    case 'using':
      return level.query && keywordAt(tokens, index + 1) !== '(' ? (level.list = 'read') : undefined;
    case 'references':
      return 'read';
    case 'table':
      return index === 0 ? 'read' : undefined;
    case 'insert':
    case 'replace':
    case 'merge':
      if (keywordAt(tokens, index + 1) === '(' || !['', '(', ')'].includes(previous) || (index > 0 && previous === ''))
        return undefined;
      level.query = true;
      return 'write';
    case 'into':
      return 'write';
    case 'update':
      if (BEFORE_UPDATE_CLAUSE.has(previous)) return (level.list = undefined);
      level.query = true;
      return (level.list = 'write');
    default:
      return undefined;
  }
}

function hasCopyTo(tokens: readonly Token[]): boolean {
  return keywordsAt(tokens, 0, 'copy') && tokens.some((_, index) => keywordAt(tokens, index) === 'to');
}

/** Finds `name [(columns)] as [not] [materialized] (` after `with`, `recursive` or a comma. */
function cteNames(tokens: readonly Token[]): Set<string> {
  const names = new Set<string>();
  tokens.forEach((token, index) => {
    if (!isIdentifier(token) || !['with', 'recursive', ','].includes(keywordAt(tokens, index - 1))) return;
    let next = index + 1;
    if (keywordAt(tokens, next) === '(') {
      do next += 2;
      while (isIdentifier(tokens[next - 1]) && keywordAt(tokens, next) === ',');
      next++;
    }
    if (keywordAt(tokens, next) === 'as' && ['(', 'not', 'materialized'].includes(keywordAt(tokens, next + 1))) {
      names.add(token.value);
    }
  });
  return names;
}
