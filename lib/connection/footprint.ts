import { bareName } from '../dialects/common/quote';
import type { StatementInfo } from '../dialects/common/statement-info';
import type { Origin } from '../intercept/builder-origin';
import { hasKeywords, keywordAt } from '../sql/tokens';

export interface SentStatement {
  readonly info: StatementInfo;
  readonly bindings: readonly unknown[];
  readonly origin: Origin;
}

const CHANGES = ['nothing', 'session', 'maybe', 'data'] as const;
/** Of later ones, only the rows that they changed count as locked. */
const MOST_LOCKING_STATEMENTS = 50;
const SETS = ['inserted', 'updated', 'deleted', 'locked', 'lockedWhole', 'routines', 'schemas'] as const;

/** Whether an insert can only add rows. */
export function onlyInserts({ statement: { verb, tokens, written } }: StatementInfo): boolean {
  const mayOverwrite = (word: string): boolean => hasKeywords(tokens, word);
  return (
    verb === 'insert' && written.length === 1 && !['conflict', 'duplicate', 'replace', 'ignore'].some(mayOverwrite)
  );
}

/** What some statements have touched, as far as their text tells. Tables go by their bare names. */
export class Footprint {
  readonly inserted = new Set<string>();
  readonly updated = new Set<string>();
  readonly deleted = new Set<string>();
  /** Tables of which a select has locked rows. */
  readonly locked = new Set<string>();
  /** Tables that a schema change, a truncate or a LOCK holds whole. */
  readonly lockedWhole = new Set<string>();
  readonly routines = new Set<string>();
  readonly schemas = new Set<string>();
  /** Those that lock the rows that they find. */
  readonly lockingStatements: SentStatement[] = [];
  /** The weightiest kind of change among them. */
  changes: StatementInfo['changes'] = 'nothing';
  changesSettings = false;
  /** One of them does more than change rows of known tables, so that copying rows cannot bring it back. */
  isOpaque = false;

  static of(statement: SentStatement): Footprint {
    const footprint = new Footprint();
    footprint.#read(statement);
    return footprint;
  }

  get written(): string[] {
    return [...this.inserted, ...this.updated, ...this.deleted];
  }

  /** Whether its weightiest change is at least as weighty as the other's. */
  outweighs(other: Footprint): boolean {
    return CHANGES.indexOf(this.changes) >= CHANGES.indexOf(other.changes);
  }

  #read(sent: SentStatement): void {
    const { info } = sent;
    const { statement, changes, routines, locksRows } = info;
    const { verb, tokens, tables, written } = statement;
    const first = keywordAt(tokens, 0);
    const locksWhole = verb === 'schema' || first === 'truncate' || first === 'lock';
    for (const table of tables) {
      const name = bareName(table);
      if (name.length < table.length) this.schemas.add(table.slice(0, -name.length - 1));
      if (locksWhole) this.lockedWhole.add(name);
      if (!written.includes(table)) {
        if (locksRows) this.locked.add(name);
      } else if (onlyInserts(info)) this.inserted.add(name);
      else if (first === 'update' || (first === 'insert' && written.length === 1)) this.updated.add(name);
      else this.deleted.add(name);
    }
    for (const routine of routines) this.routines.add(routine.toLowerCase());
    if ((locksRows || verb === 'update' || verb === 'delete') && !locksWhole) this.#addLocking([sent]);
    this.changes = changes;
    this.changesSettings = changes === 'session';
    this.isOpaque =
      verb === 'schema' ||
      first === 'declare' ||
      (first === 'truncate' && hasKeywords(tokens, 'cascade')) ||
      (verb === 'other' && changes === 'maybe' && first !== 'call');
  }

  merge(other: Footprint): void {
    for (const set of SETS) for (const name of other[set]) this[set].add(name);
    this.#addLocking(other.lockingStatements);
    if (!this.outweighs(other)) this.changes = other.changes;
    this.changesSettings ||= other.changesSettings;
    this.isOpaque ||= other.isOpaque;
  }

  #addLocking(statements: readonly SentStatement[]): void {
    for (const statement of statements) {
      const isFull = this.lockingStatements.length >= MOST_LOCKING_STATEMENTS;
      if (!isFull || statement.info.locksRows) this.lockingStatements.push(statement);
    }
  }
}
