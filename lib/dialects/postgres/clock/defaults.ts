import type { Token } from '../../../sql/tokenize';
import { bareKeywordAt, keywordAt, keywordsAt, readDottedName } from '../../../sql/tokens';
import { doubleQuoted } from '../../common/quote';
import type { Edit } from './edits';
import { opensQuery, type ValueList, valueListsAt, widthOf } from './insert-source';
import { after, inside, itemsOf, type Span } from './spans';
import { type ClockDefault, type ClockTable, describeDefault } from './tables';

/** What only the server can tell about a text. */
export interface Lookup {
  /** `undefined` if the table has no default that reads the clock. */
  table(name: readonly string[]): ClockTable | undefined;
  /** How many columns an insert fills with a `*` and no column list; `undefined` for all of them. */
  starWidth(table: ClockTable): number | undefined;
}

/** Writes the defaults that read the clock into the statements that use them, because changing a default locks its table. */
export class DefaultsEditor {
  readonly edits: Edit[] = [];
  /** The defaults that are used, and cannot be moved. */
  readonly frozen: string[] = [];
  readonly #tokens: readonly Token[];
  readonly #lookup: Lookup;

  constructor(tokens: readonly Token[], lookup: Lookup) {
    this.#tokens = tokens;
    this.#lookup = lookup;
    // The table that is being written, for each pair of parentheses that is open.
    const targets: (readonly string[])[] = [[]];
    for (const index of tokens.keys()) {
      const keyword = bareKeywordAt(tokens, index);
      const target = this.#targetAt(index) ?? targets.at(-1) ?? [];
      targets.splice(-1, 1, target);
      if (keyword === 'insert') this.#insert(index, target);
      else if (keyword === 'copy') this.#copy(index);
      else if (keyword === 'default') this.#assignOne(index, target);
      else if (keyword === '(') this.#assignSeveral(index, target);
      if (keyword === '(') targets.push([]);
      else if (keyword === ')') targets.pop();
    }
  }

  #keyword(index: number): string {
    return keywordAt(this.#tokens, index);
  }

  #token(index: number): Token {
    return (this.#tokens[index] ?? this.#tokens.at(-1)) as Token;
  }

  #targetAt(index: number): readonly string[] | undefined {
    const keyword = bareKeywordAt(this.#tokens, index);
    if (keyword === ';') return [];
    const writesInto = (keyword === 'insert' || keyword === 'merge') && this.#keyword(index + 1) === 'into';
    const updates =
      keyword === 'update' && this.#keyword(index + 1) !== 'set' && !/^(?:for|key)$/.test(this.#keyword(index - 1));
    if (!writesInto && !updates) return undefined;
    const nameAt = index + (writesInto ? 2 : 1);
    return readDottedName(this.#tokens, this.#keyword(nameAt) === 'only' ? nameAt + 1 : nameAt).parts;
  }

  #namesIn(open: number): string[] {
    return itemsOf(this.#tokens, inside(this.#tokens, open)).map(({ from }) => this.#token(from).value);
  }

  #append(afterIndex: number, text: string): void {
    const { end } = this.#token(afterIndex);
    this.edits.push({ start: end, end, text });
  }

  #replace({ from, to }: Span, text: string): void {
    this.edits.push({ start: this.#token(from).start, end: this.#token(to - 1).end, text });
  }

  /** Notes that a default is used, and says whether it can be written out. */
  #use(found: ClockDefault): boolean {
    if (found.isFrozen) this.frozen.push(describeDefault(found));
    return !found.isFrozen;
  }

  /** Replaces the keyword DEFAULT, where it is all of a column's value. */
  #fill(value: Span, column: string | undefined, target: readonly string[]): void {
    const isParenthesised = value.to - value.from === 3 && keywordsAt(this.#tokens, value.from, '(', 'default', ')');
    if (!isParenthesised && this.#keyword(value.from) !== 'default') return;
    const found = this.#lookup.table(target)?.defaults.find((each) => each.column === column);
    if (found && this.#use(found)) this.#replace(value, ` ${found.sql}`);
  }

  #fillRow(row: Span, columns: readonly string[], target: readonly string[]): void {
    for (const [position, item] of itemsOf(this.#tokens, row).entries()) this.#fill(item, columns[position], target);
  }

  /** `set a = default` */
  #assignOne(index: number, target: readonly string[]): void {
    if (this.#keyword(index - 1) !== '=' || !/^(?:set|,)$/.test(this.#keyword(index - 3))) return;
    this.#fill({ from: index, to: index + 1 }, this.#token(index - 2).value, target);
  }

  /** `set (a, b) = (default, 1)` */
  #assignSeveral(open: number, target: readonly string[]): void {
    if (target.length === 0 || !/^(?:set|,)$/.test(this.#keyword(open - 1))) return;
    const equals = after(this.#tokens, open);
    const row = this.#keyword(equals + 1) === 'row' ? equals + 2 : equals + 1;
    if (this.#keyword(equals) === '=' && this.#keyword(row) === '(')
      this.#fillRow(inside(this.#tokens, row), this.#namesIn(open), target);
  }

  #copy(index: number): void {
    const { parts, next } = readDottedName(this.#tokens, index + 1);
    if (this.#keyword(next) !== '(' || this.#keyword(after(this.#tokens, next)) !== 'from') return;
    const listed = this.#namesIn(next);
    const omitted = this.#lookup.table(parts)?.defaults.filter(({ column }) => !listed.includes(column)) ?? [];
    this.frozen.push(...omitted.map((found) => `${describeDefault(found)} under COPY`));
  }

  /** The index after the table's name and alias. The insert of a MERGE has neither. */
  #afterTarget(insertAt: number): number | undefined {
    if (this.#keyword(insertAt + 1) !== 'into')
      return this.#keyword(insertAt - 1) === 'then' ? insertAt + 1 : undefined;
    const { next } = readDottedName(this.#tokens, insertAt + 2);
    return this.#keyword(next) === 'as' ? next + 2 : next;
  }

  #insert(insertAt: number, target: readonly string[]): void {
    const listAt = this.#afterTarget(insertAt);
    const table = listAt === undefined ? undefined : this.#lookup.table(target);
    if (listAt === undefined || !table) return;
    const hasList = this.#keyword(listAt) === '(' && !opensQuery(this.#tokens, listAt);
    const afterList = hasList ? after(this.#tokens, listAt) : listAt;
    const sourceAt = this.#keyword(afterList) === 'overriding' ? afterList + 3 : afterList;
    const hasNoValues = !hasList && keywordsAt(this.#tokens, sourceAt, 'default', 'values');
    const lists = hasNoValues ? [] : valueListsAt(this.#tokens, sourceAt);
    const given = hasList ? this.#namesIn(listAt) : this.#leadingColumns(table, lists[0]);
    if (!given || (lists.length === 0 && !hasNoValues)) return;

    for (const list of lists) if (list.kind === 'values') this.#fillRow(list, given, target);
    const omitted = table.defaults.filter((found) => !given.includes(found.column) && this.#use(found));
    const added = omitted.map(({ column }) => column);
    const isGuessed = !hasList && lists[0] && widthOf(this.#tokens, lists[0]) === undefined;
    if (added.length === 0 && !isGuessed) return;
    if (hasList) this.#append(afterList - 2, `, ${added.map(doubleQuoted).join(', ')}`);
    else this.#append(listAt - 1, ` (${[...given, ...added].map(doubleQuoted).join(', ')}) `);
    if (hasNoValues)
      this.#replace({ from: sourceAt, to: sourceAt + 2 }, `values (${omitted.map(({ sql }) => sql).join(', ')})`);
    for (const list of lists) this.#extend(list, omitted);
  }

  /** The columns that an insert without a column list fills; `undefined` if it is taken to fill all. */
  #leadingColumns(table: ClockTable, first: ValueList | undefined): string[] | undefined {
    const width = first ? (widthOf(this.#tokens, first) ?? this.#lookup.starWidth(table)) : 0;
    return width === undefined ? undefined : table.columns.slice(0, width);
  }

  #extend(list: ValueList, omitted: readonly ClockDefault[]): void {
    // The label keeps ORDER BY from taking the value for a column of the application's.
    const label = list.kind === 'values' ? '' : ' as knex_sandbox_default';
    const values = omitted.map(({ sql }) => `, ${sql}${label}`).join('');
    if (list.kind === 'table') this.#replace(list, `select *${values} from `);
    else this.#append(list.to - 1, `${values} `);
  }
}
