import type { Statement } from '../../../sql/read-sql';
import { hasKeywords, keywordAt } from '../../../sql/tokens';
import { bareName } from '../../common/quote';
import { commandsOf } from '../common/commands';
import { causesIn, type Link, LinkGraph } from '../common/link-graph';
import type { Lookup } from './defaults';
import { type Edit, EditedText, shifted } from './edits';
import { readingEdits } from './readings';
import { type Rewrite, rewriteOf, rewriteOfBody } from './rewrite';
import { clockOf, type MovableRoutine, type RoutineClock, type RoutineRow, sourceOf } from './routine';
import { findOutermost } from './spans';
import { ClockTables, describeDefault, type TableRow } from './tables';

/** A view, rule, policy, check or trigger condition that reads the clock. Changing one would lock its table. */
export interface FrozenObject {
  cause: string;
  kind: string;
  name: string;
  /** The id of its table. */
  relation: string;
  /** For a check, one of its columns. */
  checked: string | null;
}

/** A view or a rule that inserts into a table, where no edit can reach. */
interface HiddenInsert {
  cause: string;
  kind: string;
  name: string;
  table: string;
}

export interface SchemaRows {
  tables: TableRow[];
  routines: RoutineRow[];
  links: Link[];
  frozen: FrozenObject[];
  hiddenInserts: HiddenInsert[];
}

/** How one statement uses the clock, by itself and through all that it sets off. */
export class ClockUse {
  /** Edits to the statement's own text. */
  edits: readonly Edit[] = [];
  readonly routines: MovableRoutine[] = [];
  readonly frozen: string[] = [];
  /** These stand still too, but only count where row security is active. */
  readonly policies: FrozenObject[] = [];
  /** A check would compare a moved time with the frozen one, and refuse a good row. */
  mustStandStill = false;
  /** Something that it runs would notice another search path. */
  needsOwnPath = false;
  /** The edits depend on what only the server can tell. */
  needsLookup = false;
  readonly #texts = new Map<string, EditedText>();

  constructor(readonly statement: Statement) {}

  get reachesObjects(): boolean {
    return this.routines.length > 0 || this.frozen.length > 0 || this.policies.length > 0;
  }

  editedFor(time: string): EditedText {
    const edited = this.#texts.get(time) ?? new EditedText(this.statement.text, this.edits, time);
    this.#texts.set(time, edited);
    return edited;
  }
}

const NOTICES_PATH = /search_path|current_schema|\bcreate\b/i;
const CLOCK_WORDS = /now|current_|localtime|transaction_timestamp|txid_/i;
const NOTHING: Rewrite = { edits: [], frozen: [] };

function isCreateTableAs({ tokens }: Statement): boolean {
  const all = { from: 0, to: tokens.length };
  const kindAt = findOutermost(tokens, all, (keyword) => !/^(?:create|global|local|temp\w*|unlogged)$/.test(keyword));
  return keywordAt(tokens, kindAt) === 'table' && findOutermost(tokens, all, (keyword) => keyword === 'as') < all.to;
}

/** A definition stores its SQL, and a plain EXPLAIN shows it. Neither runs it. */
export function runsItsText(statement: Statement): boolean {
  if (statement.verb === 'schema') return isCreateTableAs(statement);
  return keywordAt(statement.tokens, 0) !== 'explain' || hasKeywords(statement.tokens, 'analyze');
}

/** The causes that a statement itself holds. A column may be named like a view, so only tables count as used. */
function causesOf({ tokens, tables, verb }: Statement): string[] {
  const first = keywordAt(tokens, 0);
  if (first === 'do') return tokens.flatMap(({ value }) => commandsOf(value)).flatMap(causesIn);
  if (first === 'refresh') return tokens.map(({ value }) => `refresh ${value}`);
  if (verb === 'other') return causesIn(tokens);
  const used = new Set(tables.map((table) => `use ${bareName(table)}`));
  return causesIn(tokens).filter((cause) => !cause.startsWith('use ') || used.has(cause.toLowerCase()));
}

/** All that reads the clock in one version of the schema. */
export class ClockSchema {
  readonly tables: ClockTables;
  readonly #rows: SchemaRows;
  readonly #graph: LinkGraph;
  readonly #ownNames: ReadonlySet<string>;
  readonly #called = new Map<string, RoutineRow[]>();
  readonly #routines = new Map<RoutineRow, RoutineClock>();
  readonly #uses = new WeakMap<Statement, ClockUse | null>();

  constructor(rows: SchemaRows) {
    const calls = rows.routines.map((row) => ({ cause: `call ${row.name}`, source: sourceOf(row) }));
    this.tables = new ClockTables(rows.tables);
    this.#rows = rows;
    this.#graph = new LinkGraph([...rows.links, ...calls]);
    this.#ownNames = new Set(rows.routines.map(({ name }) => name));
    for (const row of rows.routines)
      this.#called.set(`call ${row.name}`, [...(this.#called.get(`call ${row.name}`) ?? []), row]);
  }

  get hasFrozenObjects(): boolean {
    return this.#rows.frozen.length > 0;
  }

  /** `null` if the statement has nothing to do with the clock. */
  useOf(statement: Statement): ClockUse | null {
    let use = this.#uses.get(statement);
    if (use === undefined) {
      use = this.#mayConcern(statement) && runsItsText(statement) ? this.#guessUse(statement) : null;
      this.#uses.set(statement, use);
    }
    return use;
  }

  /** As `useOf`, with the server's answers. */
  useWith(statement: Statement, lookup: Lookup): ClockUse {
    const use = new ClockUse(statement);
    const { edits, frozen } = this.#rewriteOf(statement, lookup);
    use.edits = shifted(edits, -(statement.tokens[0]?.start ?? 0));
    use.frozen.push(...frozen);
    const reached = this.#graph.reachedFrom(causesOf(statement));
    this.#addRoutines(use, reached);
    this.#addFrozenObjects(use, reached);
    this.#addHiddenInserts(use, reached);
    return use;
  }

  /** A quick look, which spares most statements the full one. */
  #mayConcern({ text, verb, written }: Statement): boolean {
    const { tables, routines, frozen } = this.#rows;
    const mayWrite = verb !== 'select' || written.length > 0;
    return routines.length > 0 || frozen.length > 0 || (mayWrite && tables.length > 0) || CLOCK_WORDS.test(text);
  }

  #guessUse(statement: Statement): ClockUse | null {
    let needsLookup = false;
    const use = this.useWith(statement, {
      table: (name) => {
        const meanings = this.tables.meaningsOf(name);
        needsLookup ||= meanings.length > 1;
        return meanings[0];
      },
      starWidth: () => {
        needsLookup = true;
        return undefined;
      },
    });
    use.needsLookup = needsLookup;
    return needsLookup || use.edits.length > 0 || use.reachesObjects ? use : null;
  }

  #rewriteOf({ tokens, text }: Statement, lookup: Lookup): Rewrite {
    const context = { ...lookup, ownNames: this.#ownNames };
    if (keywordAt(tokens, 0) !== 'do') return rewriteOf(tokens, context);
    const body = tokens.find(({ kind }, index) => kind === 'string' && keywordAt(tokens, index - 1) !== 'language');
    const isPlpgsql = tokens.every((token) => token === body || /^(?:do|language|plpgsql)$/.test(token.value));
    // Tokens count from the start of the whole call.
    const sql = ' '.repeat(tokens[0]?.start ?? 0) + text;
    return body && isPlpgsql ? rewriteOfBody(sql, body, context) : NOTHING;
  }

  #clockOf(row: RoutineRow): RoutineClock {
    const known = this.#routines.get(row);
    if (known) return known;
    const unclear: string[] = [];
    const { movable, frozen } = clockOf(row, {
      ownNames: this.#ownNames,
      starWidth: () => undefined,
      table: (name) => {
        const meanings = this.tables.meaningsOf(name);
        if (meanings.length <= 1) return meanings[0];
        unclear.push(`the defaults of ${name.join('.')} in the function ${row.name}`);
        return undefined;
      },
    });
    const clock = { movable, frozen: [...frozen, ...unclear] };
    this.#routines.set(row, clock);
    return clock;
  }

  #addRoutines(use: ClockUse, reached: ReadonlySet<string>): void {
    use.needsOwnPath = NOTICES_PATH.test(use.statement.text);
    for (const row of [...reached].flatMap((cause) => this.#called.get(cause) ?? [])) {
      const { movable, frozen } = this.#clockOf(row);
      if (movable) use.routines.push(movable);
      use.frozen.push(...frozen);
      // The first word of a definition is CREATE.
      use.needsOwnPath ||= NOTICES_PATH.test(row.definition?.slice(1) ?? row.body);
    }
  }

  #addFrozenObjects(use: ClockUse, reached: ReadonlySet<string>): void {
    const { tokens, verb } = use.statement;
    for (const object of this.#rows.frozen) {
      const { cause, kind, name, checked } = object;
      if (!reached.has(cause)) continue;
      if (kind === 'policy') use.policies.push(object);
      else if (checked === null) use.frozen.push(`the ${kind} ${name}`);
      else {
        const isNamed = tokens.some(({ value }) => value === checked);
        const table = cause.slice(cause.indexOf(' ') + 1);
        const hasDefault = this.tables.defaultsOf(table).some(({ column }) => column === checked);
        use.mustStandStill ||= hasDefault || (isNamed && readingEdits(tokens, this.#ownNames).length > 0);
        if (isNamed || hasDefault || verb !== 'update') use.frozen.push(`the check ${name}`);
      }
    }
  }

  #addHiddenInserts(use: ClockUse, reached: ReadonlySet<string>): void {
    for (const { cause, kind, name, table } of this.#rows.hiddenInserts) {
      if (!reached.has(cause)) continue;
      for (const found of this.tables.defaultsOf(table)) {
        const isGiven = use.statement.tokens.some(({ value }) => value === found.column);
        if (!isGiven) use.frozen.push(`${describeDefault(found)} behind the ${kind} ${name}`);
      }
    }
  }
}
