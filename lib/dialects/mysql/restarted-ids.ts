import type { Statement } from '../../sql/read-sql';
import type { Token } from '../../sql/tokenize';
import { argumentsAt, keywordAt, readDottedName } from '../../sql/tokens';
import type { StatementContext } from '../common/dialect';
import type { Call, Driver, Part } from '../common/driver';
import { backQuoted } from '../common/quote';
import { type Replacement, replaceTokens } from '../common/replace-tokens';
import { type Difference, valueOf } from '../common/statement-info';
import { now, type Work } from '../common/work';
import type { Truncated } from './truncation';

interface Counter {
  readonly path: string;
  readonly column: string;
  /** The id that the table would give next. */
  readonly next: number;
}

/** A list in parentheses. */
interface List {
  readonly items: Token[][];
  /** The index of its closing parenthesis. */
  readonly close: number;
}

/** A duplicate key and a missing parent are found after the ids have been taken. */
const USES_UP_IDS = new Set([1062, 1452]);

function otherIds(table: string): Difference {
  return {
    code: 'KNEX_SANDBOX_RESET_SEQUENCES',
    what: `After TRUNCATE, the ids of ${table} would start again at 1. MySQL cannot reset the counter inside the scope's transaction, so this statement has made higher ones.`,
    remedy: 'Read ids from the rows instead of expecting them, or run this test under withRestore().',
  };
}

function listAt(tokens: readonly Token[], open: number): List {
  const items = argumentsAt(tokens, open);
  const close = open + items.reduce((count, item) => count + item.length + 1, 0);
  return { items: close === open + 1 ? [] : items, close };
}

/** The lists of `insert into t (columns) values (row), (row)`; `undefined` for any other form. */
function plainInsert({ tokens }: Statement): { columns: List; rows: List[] } | undefined {
  const { next } = readDottedName(tokens, 2);
  if (keywordAt(tokens, 0) !== 'insert' || keywordAt(tokens, 1) !== 'into' || keywordAt(tokens, next) !== '(')
    return undefined;
  const columns = listAt(tokens, next);
  const rows: List[] = [];
  let at = columns.close + 1;
  while (keywordAt(tokens, at) === (rows.length === 0 ? 'values' : ',') && keywordAt(tokens, at + 1) === '(') {
    const row = listAt(tokens, at + 1);
    rows.push(row);
    at = row.close + 1;
  }
  const isRegular = rows.length > 0 && rows.every(({ items }) => items.length === columns.items.length);
  return isRegular && at === tokens.length ? { columns, rows } : undefined;
}

/** Writes the ids into a plain insert. `undefined` if the statement does not show which rows need one. */
function numbered(
  statement: Statement,
  bindings: readonly unknown[],
  counter: Counter,
): { text: string; next: number } | undefined {
  const insert = plainInsert(statement);
  if (!insert) return undefined;
  const { columns, rows } = insert;
  const position = columns.items.findIndex((item) => item.at(-1)?.value.toLowerCase() === counter.column.toLowerCase());
  const append = ({ items, close }: List, text: string): Replacement => {
    const { start } = statement.tokens[close] as Token;
    return { start, end: start, text: items.length > 0 ? `, ${text}` : text };
  };
  const places: { id: number; put: (text: string) => Replacement }[] = [];
  let { next } = counter;
  for (const row of rows) {
    const [token, more] = row.items[position] ?? [];
    if (!token || (!more && token.kind === 'word' && /^(?:default|null)$/.test(token.value))) {
      places.push({
        id: next,
        put: (text) => (token ? { start: token.start, end: token.end, text } : append(row, text)),
      });
      next++;
      continue;
    }
    const given = more ? NaN : Number(valueOf(token, statement, bindings));
    if (!(given > 0)) return undefined;
    next = Math.max(next, given + 1);
  }
  if (position >= 0 && places.length > 0 && /last_insert_id/i.test(statement.text)) return undefined;
  // LAST_INSERT_ID(n) makes the server report n as generated. It comes last, since the rows may read the previous one.
  const first = places[0]?.id ?? 0;
  const replacements = places.map(({ id, put }, index) =>
    put(index === places.length - 1 ? `last_insert_id(${first}) + ${id - first}` : String(id)),
  );
  if (position < 0) replacements.push(append(columns, backQuoted(counter.column)));
  return { text: replaceTokens(statement, replacements), next };
}

/** TRUNCATE restarts a table's ids, and nothing inside a transaction can. So inserts are given their ids, where they can be. */
export class RestartedIds {
  readonly #driver: Driver;
  readonly #counters = new Map<string, Counter>();

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  get isInUse(): boolean {
    return this.#counters.size > 0;
  }

  restart(table: string, { path, idColumn }: Truncated, context: StatementContext): void {
    if (idColumn !== undefined) this.#setCounter(table, { path, column: idColumn, next: 1 }, context);
  }

  /** `inserted` lists the tables that the statement may insert into, also through triggers and routines. */
  *send(
    call: Call,
    part: Part | undefined,
    statement: Statement,
    inserted: Iterable<string>,
    context: StatementContext,
  ): Work<unknown> {
    const [own = ''] = statement.written;
    const { bindings } = part ?? call;
    const counter = this.#counters.get(own);
    const edited = counter && numbered(statement, bindings, counter);
    let result: unknown;
    try {
      result = yield* call.send(edited ? { text: edited.text, bindings } : part);
    } catch (error) {
      if (edited && USES_UP_IDS.has((error as { errno?: number }).errno ?? 0))
        this.#setCounter(own, { ...counter, next: edited.next }, context);
      throw error;
    }
    if (edited) this.#setCounter(own, { ...counter, next: edited.next }, context);
    for (const table of inserted) if (!edited || table !== own) yield* this.#checkIds(table, context);
    return result;
  }

  *#checkIds(table: string, context: StatementContext): Work<void> {
    const counter = this.#counters.get(table);
    if (!counter) return;
    const id = backQuoted(counter.column);
    const [row] = yield* this.#driver.query(
      `select count(*) as added, max(${id}) as highest from ${counter.path} where ${id} >= ${counter.next} limit 1`,
    );
    if (Number(row?.added) === 0) return;
    const next = Number(row?.highest) + 1;
    this.#setCounter(table, { ...counter, next }, context);
    if (next !== counter.next + Number(row?.added)) context.warn(otherIds(table));
  }

  #setCounter(table: string, counter: Counter, context: StatementContext): void {
    const before = this.#counters.get(table);
    const undo = (): unknown => (before ? this.#counters.set(table, before) : this.#counters.delete(table));
    context.onScopeEnd(`ids of ${table}`, () => now(undo));
    this.#counters.set(table, counter);
  }
}
