import type { Dependency, OuterTransaction } from '../dialects/common/dialect';
import type { Work } from '../dialects/common/work';
import { schemaGeneration } from '../intercept/schema-generation';
import { type Engine, SYNTAX } from '../sql/syntax';
import { tokenize } from '../sql/tokenize';
import { bareKeywordAt, isIdentifier, readDottedName, skipKeywords, wordSet } from '../sql/tokens';
import type { Footprint } from './footprint';

/** Where a view, a routine, a trigger or a foreign key leads. */
interface Edges {
  readonly kind: Dependency['kind'];
  readonly mentions: readonly string[];
  readonly writes: readonly string[];
  /** It builds SQL or changes the schema, so that what it writes cannot be told. */
  readonly isDynamic: boolean;
  /** It does no more than put the time in the new row, as the usual `updated_at` trigger does. */
  readonly onlyStamps: boolean;
}

const WRITES = wordSet('insert replace update delete truncate merge');
const BEFORE_TABLE = wordSet('into from table only ignore low_priority');
const DYNAMIC = wordSet('execute create alter drop');
const CLOCK = wordSet('now current_timestamp localtimestamp utc_timestamp transaction_timestamp timezone =');
const BEYOND_STAMPING = new Set([...WRITES, ...DYNAMIC, ...wordSet('old select call perform raise signal + - * |')]);
const WRITES_LARGE_OBJECTS = /^lo_?(?:creat|from_bytea|put|import|unlink|truncate|write)/;

function edgesOf({ kind, body }: Dependency, engine: Engine): Edges {
  if (kind === 'reference' || kind === 'cascade')
    return { kind, mentions: [body.toLowerCase()], writes: [], isDynamic: false, onlyStamps: false };
  const tokens = tokenize(body ?? '', SYNTAX[engine]);
  const keywords = tokens.map((_, index) => bareKeywordAt(tokens, index));
  const tableAfter = (index: number): string[] =>
    readDottedName(tokens, skipKeywords(tokens, index + 1, BEFORE_TABLE)).parts.slice(-1);
  return {
    kind,
    mentions: tokens.filter(isIdentifier).map(({ value }) => value.toLowerCase()),
    writes: keywords.flatMap((word, index) => (WRITES.has(word) ? tableAfter(index) : [])).map((t) => t.toLowerCase()),
    // A definition that the server prints whole begins with CREATE.
    isDynamic: kind !== 'view' && keywords.slice(1).some((word) => DYNAMIC.has(word)),
    onlyStamps: keywords.every(
      (word, index) => !BEYOND_STAMPING.has(word) && (keywords[index + 1] !== '(' || CLOCK.has(word)),
    ),
  };
}

/** Which tables a statement reaches without naming them. It errs towards too many. Read only when work overlaps. */
export class TableGraph {
  readonly #outer: OuterTransaction;
  readonly #engine: Engine;
  readonly #edges = new Map<string, Edges[]>();
  #generation: number | undefined;

  constructor(outer: OuterTransaction, engine: Engine) {
    this.#outer = outer;
    this.#engine = engine;
  }

  *load(): Work<void> {
    if (this.#generation === schemaGeneration()) return;
    this.#generation = schemaGeneration();
    this.#edges.clear();
    for (const dependency of yield* this.#outer.dependencies()) {
      const name = dependency.name.toLowerCase();
      this.#edges.set(name, [...this.#from(name), edgesOf(dependency, this.#engine)]);
    }
  }

  /** These tables, and all that a statement with this footprint reads through views, routines and triggers. */
  read(tables: readonly string[], footprint: Footprint): Set<string> {
    const triggers = [...this.written(footprint)].flatMap((table) => this.#mentions(table, 'trigger'));
    return spread([...tables, ...footprint.routines, ...triggers], (name) => this.#mentions(name, 'view', 'routine'));
  }

  /** The tables written, also through cascades, triggers, views and routines. Updates cascade only if `keysMayChange`. */
  written(footprint: Footprint, keysMayChange = false): Set<string> {
    const reached = this.#reach(footprint, keysMayChange);
    const named = footprint.written;
    return new Set([...reached].filter((name) => named.includes(name) || !this.#isCode(name, footprint)));
  }

  /** Whether it may have written more than `written` tells. */
  isDynamic(footprint: Footprint): boolean {
    return [...this.#reach(footprint, true)].some(
      (name) => WRITES_LARGE_OBJECTS.test(name) || this.#from(name).some(({ isDynamic }) => isDynamic),
    );
  }

  triggersOnlyStamp(table: string): boolean {
    return this.#from(table).every(({ kind, onlyStamps }) => kind !== 'trigger' || onlyStamps);
  }

  /** Whether the child has a foreign key to the parent. */
  references(child: string, parent: string): boolean {
    return this.#mentions(parent, 'reference', 'cascade').includes(child);
  }

  #reach(footprint: Footprint, keysMayChange: boolean): Set<string> {
    const { inserted, updated, deleted, routines, written } = footprint;
    const cascades = (name: string): boolean =>
      deleted.has(name) || (updated.has(name) ? keysMayChange : !inserted.has(name));
    return spread([...written, ...routines], (name) =>
      this.#from(name).flatMap(({ kind, mentions, writes }) => {
        if (kind === 'reference') return [];
        if (kind === 'cascade') return cascades(name) ? mentions : [];
        return kind === 'view' ? mentions : [...writes, ...mentions.filter((word) => this.#isRoutine(word))];
      }),
    );
  }

  #isCode(name: string, { routines }: Footprint): boolean {
    return routines.has(name) || this.#isRoutine(name);
  }

  #isRoutine(name: string): boolean {
    return this.#from(name).some(({ kind }) => kind === 'routine');
  }

  #mentions(name: string, ...kinds: Edges['kind'][]): string[] {
    return this.#from(name).flatMap(({ kind, mentions }) => (kinds.includes(kind) ? mentions : []));
  }

  #from(name: string): Edges[] {
    return this.#edges.get(name) ?? [];
  }
}

function spread(start: readonly string[], follow: (name: string) => readonly string[]): Set<string> {
  const reached = new Set(start);
  // A set's iterator visits what is added on the way.
  for (const name of reached) for (const next of follow(name)) reached.add(next);
  return reached;
}
