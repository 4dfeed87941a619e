import { type Ctes, ctesOf } from './ctes';
import { type Mention, mentionAt } from './mentions';
import type { Token } from './tokenize';
import { bareKeywordAt, isIdentifier, keywordAt, readDottedName, skipKeywords, wordSet } from './tokens';
import { WriteTargets } from './write-targets';

/** The state of one level of parentheses. */
interface Level {
  /** Set once a statement has begun here, so that `from` is not that of `extract(x from y)`. */
  verb?: string;
  /** What a comma would introduce: a table, a name after `delete`, or an assignment of `update`. */
  list?: 'tables' | 'deleted' | 'assignments';
  /** Set while the tables that appear are ones that the statement could change. */
  targets?: WriteTargets;
  /** `using` would begin a list of tables, and not a join's columns. */
  awaitsUsing?: boolean;
}

const WRITES = wordSet('insert replace merge update delete');
const PRIORITIES = wordSet('low_priority high_priority delayed ignore');
const BEFORE_TABLE = wordSet('only lateral');
const BEFORE_INTO_TABLE = wordSet('temp temporary unlogged table');
const NOT_A_TABLE = wordSet('select values with table dual');
const QUERY_STARTS = wordSet('select table');
const ENDS_LIST = wordSet('where group order having limit offset fetch window union intersect except returning');
const LOCK_STRENGTHS = wordSet('update share no key');
const UPSERTS = wordSet('conflict duplicate');

/** The tables of the query or data change that begins at `start`, and of all its subqueries. */
export function queryMentions(tokens: readonly Token[], start: number, implicitRecursion: boolean): Mention[] {
  return new QueryReader(tokens, ctesOf(tokens, implicitRecursion)).read(start);
}

class QueryReader {
  readonly #tokens: readonly Token[];
  readonly #ctes: Ctes;
  readonly #mentions: Mention[] = [];
  /** Names after `delete`, which are tables unless they turn out to be aliases. */
  readonly #deleted: { mention: Mention; targets: WriteTargets }[] = [];
  readonly #outer: Level[] = [];
  #level: Level = {};

  constructor(tokens: readonly Token[], ctes: Ctes) {
    this.#tokens = tokens;
    this.#ctes = ctes;
  }

  read(start: number): Mention[] {
    for (let index = start; index < this.#tokens.length;) {
      const keyword = bareKeywordAt(this.#tokens, index);
      // Most verbs are not reserved, so anywhere else they may be the names of columns.
      const beginsWrite = WRITES.has(keyword) && (index === start || this.#ctes.statementStarts.has(index));
      index = beginsWrite ? this.#readWrite(keyword, index + 1) : this.#readClause(keyword, index);
    }
    for (const { mention, targets } of this.#deleted) if (!targets.write(mention.parts)) this.#mentions.push(mention);
    return this.#mentions;
  }

  // Each of the methods below returns the index at which to go on.

  #readWrite(verb: string, start: number): number {
    const level = this.#level;
    let next = skipKeywords(this.#tokens, start, PRIORITIES);
    if (this.#keyword(next) === 'or') next += 2;
    level.verb = verb;
    level.awaitsUsing = verb === 'merge' || verb === 'delete';
    if (verb === 'update' || verb === 'delete') level.targets = new WriteTargets();
    if (verb === 'update') return this.#readTable(next, true);
    if (verb !== 'delete') return this.#readWritten(this.#keyword(next) === 'into' ? next + 1 : next);
    while (this.#keyword(next) === 'quick' || this.#keyword(next) === 'ignore') next++;
    return this.#readDeleted(this.#keyword(next) === 'from' ? next + 1 : next);
  }

  #readClause(keyword: string, index: number): number {
    const level = this.#level;
    const previous = this.#keyword(index - 1);
    const next = index + 1;
    if (keyword === '(' || keyword === '[') this.#enter({});
    else if (keyword === ')' || keyword === ']') this.#level = this.#outer.pop() ?? level;
    else if (previous === 'as' && !QUERY_STARTS.has(keyword)) return next;
    else if (keyword === ',') return this.#readListItem(next);
    else if (keyword === 'select') this.#level = { verb: keyword };
    else if (keyword === 'table') return previous === 'as' && level.verb ? next : this.#readTable(next, false, false);
    else if (keyword === 'into' && level.verb === 'select') return this.#readInto(next);
    else if (keyword === 'set' && level.verb === 'update' && level.targets) return this.#readAssignment(next);
    else if (this.#introducesTable(keyword, index)) {
      level.awaitsUsing = false;
      if (keyword === 'from' && level.verb === 'update') level.targets = undefined;
      return this.#readTable(next);
    } else if (this.#endsList(keyword, index)) {
      level.list = undefined;
      level.awaitsUsing = false;
    }
    return next;
  }

  #introducesTable(keyword: string, index: number): boolean {
    const { verb, list, awaitsUsing } = this.#level;
    const previous = this.#keyword(index - 1);
    if (keyword === 'using') return awaitsUsing === true;
    if (keyword === 'straight_join') return list === 'tables';
    // Not MySQL's `use index for join`.
    if (keyword === 'join') return previous !== 'for' && (verb ?? list) !== undefined;
    if (keyword !== 'from' || !verb) return false;
    return previous !== 'distinct' || !['is', 'not'].includes(this.#keyword(index - 2));
  }

  #endsList(keyword: string, index: number): boolean {
    const next = this.#keyword(index + 1);
    if (keyword === 'for') return LOCK_STRENGTHS.has(next);
    if (keyword === 'on') return UPSERTS.has(next) && ['(', 'do', 'on', 'key'].includes(this.#keyword(index + 2));
    if (keyword === 'when') return this.#level.verb === 'merge';
    return ENDS_LIST.has(keyword) && this.#keyword(index - 1) !== 'for';
  }

  #readListItem(index: number): number {
    const { list } = this.#level;
    if (list === 'tables') return this.#readTable(index);
    if (list === 'deleted') return this.#readDeleted(index);
    return list === 'assignments' ? this.#readAssignment(index) : index;
  }

  #readTable(start: number, isTarget = false, inList = true): number {
    if (inList) this.#level.list = 'tables';
    let index = skipKeywords(this.#tokens, start, BEFORE_TABLE);
    // Parentheses here hold a join or a subquery.
    for (; this.#keyword(index) === '('; index++) this.#enter({ list: 'tables', targets: this.#level.targets });
    const mention = mentionAt(this.#tokens, index, false);
    if (!mention || NOT_A_TABLE.has(this.#keyword(index))) {
      if (this.#keyword(index - 1) === '(') this.#level = {};
      return index;
    }
    const after = this.#keyword(mention.next);
    if (this.#keyword(index) === 'rows' && after === 'from') return mention.next + 1;
    const isCte = !isTarget && mention.parts.length === 1 && this.#ctes.references.has(index);
    if (after === '(' || isCte) return mention.next;
    this.#mentions.push(mention);
    const alias = this.#tokens[after === 'as' ? mention.next + 1 : mention.next];
    this.#level.targets?.offer(mention, isIdentifier(alias) ? alias.value : undefined);
    return mention.next;
  }

  #readWritten(start: number): number {
    const mention = mentionAt(this.#tokens, this.#keyword(start) === 'only' ? start + 1 : start, true);
    if (mention) this.#mentions.push(mention);
    return mention?.next ?? start;
  }

  #readInto(index: number): number {
    this.#level.list = undefined;
    // MySQL's `into outfile '...'`.
    if (this.#tokens[index + 1]?.kind === 'string') return index;
    const name = skipKeywords(this.#tokens, index, BEFORE_INTO_TABLE);
    return this.#readWritten(name > index && this.#keyword(name) === 'from' ? name - 1 : name);
  }

  #readDeleted(start: number): number {
    const { targets } = this.#level;
    this.#level.list = 'deleted';
    const mention = mentionAt(this.#tokens, this.#keyword(start) === 'only' ? start + 1 : start, true);
    if (!mention || !targets) return start;
    this.#deleted.push({ mention, targets });
    return mention.next;
  }

  #readAssignment(index: number): number {
    const { targets } = this.#level;
    this.#level.list = 'assignments';
    const { parts, next } = readDottedName(this.#tokens, index);
    if (!targets?.write(parts.slice(0, -1))) targets?.writeAll();
    return next;
  }

  #enter(level: Level): void {
    this.#outer.push(this.#level);
    this.#level = level;
  }

  #keyword(index: number): string {
    return keywordAt(this.#tokens, index);
  }
}
