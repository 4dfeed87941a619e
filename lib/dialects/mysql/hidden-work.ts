import { schemaGeneration } from '../../intercept/schema-generation';
import { readSql, type Statement } from '../../sql/read-sql';
import { hasKeywords, keywordAt } from '../../sql/tokens';
import type { Driver } from '../common/driver';
import type { StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';
import type { Assignment } from './assignments';
import { ALL_ROWS, literal } from './literal';
import { makesTemporaryTable } from './statement-info';
import { readStoredCode, routinesOf, type Trait } from './stored-code';

/** What a statement may do, counting the triggers, views and routines that it leads to. */
export interface Reach {
  /** The tables that it writes, with the engine of each that cannot roll back. */
  readonly written: Map<string, string | undefined>;
  readonly inserted: Set<string>;
  /** The tables of its full-text searches. */
  readonly searched: Set<string>;
  readonly temporaryTables: Set<string>;
  readonly routines: Set<string>;
  readonly assignments: Assignment[];
  readonly traits: Set<Trait>;
}

interface Definition {
  /** `engine`, `view`, `routine`, or a trigger's event. */
  kind: string;
  definition: string | null;
}

function tableDefinitions(table: string): string {
  const [name = '', schema] = table.split('.').reverse().map(literal);
  const where = (prefix: string, nameColumn: string): string =>
    `where ${prefix}_schema = ${schema ?? 'database()'} and ${nameColumn} = ${name}`;
  return `select 'engine' as kind, engine as definition from information_schema.tables ${where('table', 'table_name')}
      and table_type <> 'TEMPORARY' and engine in (select engine from information_schema.engines where transactions = 'NO')
    union all select 'view', view_definition from information_schema.views ${where('table', 'table_name')}
    union all select lower(event_manipulation), action_statement from information_schema.triggers
      ${where('event_object', 'event_object_table')}`;
}

function routineDefinitions(name: string): string {
  return `select 'routine' as kind, routine_definition as definition from information_schema.routines
    where routine_schema = database() and routine_name = ${literal(name)}`;
}

function fires(event: string, { verb, tokens }: Statement): boolean {
  if (keywordAt(tokens, 0) === 'truncate') return false;
  if (event === verb || verb !== 'insert') return event === verb;
  return event === 'update' ? hasKeywords(tokens, 'duplicate') : event === 'delete' && hasKeywords(tokens, 'replace');
}

/** Reads the definitions that lie behind statements, once for each connection and schema. */
export class HiddenWork {
  readonly #driver: Driver;
  readonly #definitions = new Map<string, Definition[]>();
  #reaches = new WeakMap<Statement, Reach>();
  #generation: number | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  forget(): void {
    this.#definitions.clear();
    this.#reaches = new WeakMap();
  }

  *reachOf(info: StatementInfo): Work<Reach> {
    if (this.#generation !== schemaGeneration()) this.forget();
    this.#generation = schemaGeneration();
    let reach = this.#reaches.get(info.statement);
    if (reach) return reach;
    reach = {
      written: new Map(),
      inserted: new Set(),
      searched: new Set(),
      temporaryTables: new Set(),
      routines: new Set(),
      assignments: [],
      traits: new Set(),
    };
    const seen = new Set<Definition>();
    yield* this.#followWrite(info.statement, reach, seen);
    yield* this.#followCalls(routinesOf(info), reach, seen);
    this.#reaches.set(info.statement, reach);
    return reach;
  }

  *#followWrite(statement: Statement, reach: Reach, seen: Set<Definition>, tables = statement.written): Work<void> {
    if (makesTemporaryTable(statement) && tables[0]) reach.temporaryTables.add(tables[0]);
    if (statement.verb === 'schema') return;
    for (const table of tables) {
      if (!reach.written.has(table)) reach.written.set(table, undefined);
      if (statement.verb === 'insert' || statement.verb === 'other') reach.inserted.add(table);
      for (const found of yield* this.#read(tableDefinitions(table))) {
        if (found.kind === 'engine') reach.written.set(table, String(found.definition));
        if (fires(found.kind, statement)) yield* this.#followCode(found, reach, seen);
        if (found.kind !== 'view') continue;
        // Which table of a join is written depends on the columns.
        const [base, ...others] = readSql(found.definition ?? '', 'mysql')[0]?.tables ?? [];
        if (base && others.length === 0 && !reach.written.has(base))
          yield* this.#followWrite(statement, reach, seen, [base]);
      }
    }
  }

  *#followCalls(names: string[], reach: Reach, seen: Set<Definition>): Work<void> {
    for (const name of names) {
      reach.routines.add(name);
      for (const found of yield* this.#read(routineDefinitions(name))) yield* this.#followCode(found, reach, seen);
    }
  }

  *#followCode(found: Definition, reach: Reach, seen: Set<Definition>): Work<void> {
    if (seen.has(found)) return;
    seen.add(found);
    const { writes, calls, assignments, traits, searched } = readStoredCode(found.definition ?? '');
    reach.assignments.push(...assignments);
    for (const table of searched) reach.searched.add(table);
    for (const trait of traits) reach.traits.add(trait);
    for (const write of writes) yield* this.#followWrite(write, reach, seen);
    yield* this.#followCalls(calls, reach, seen);
  }

  *#read(sql: string): Work<Definition[]> {
    let found = this.#definitions.get(sql);
    if (!found) {
      found = (yield* this.#driver.query(`${sql} ${ALL_ROWS}`)) as unknown as Definition[];
      this.#definitions.set(sql, found);
    }
    return found;
  }
}
