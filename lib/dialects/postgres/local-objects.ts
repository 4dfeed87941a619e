import { TransactionLost } from '../common/dialect';
import type { Work } from '../common/work';
import { COMPUTED, type Effect, has, namesOf } from './effects';
import type { Guard } from './guard';

interface LocalObject {
  kind: 'cursor' | 'table';
  id: string;
  name: string;
  quoted: string;
}

const OBJECTS = `select 'cursor' as kind, 'cursor ' || name as id, name, quote_ident(name) as quoted
    from pg_catalog.pg_cursors where not is_holdable and name <> ''
  union all select 'table', oid::text, relname, 'pg_temp.' || quote_ident(relname)
    from pg_catalog.pg_class where relnamespace = pg_my_temp_schema() and relkind in ('r', 'p')`;

/** The cursors and temporary tables that a commit closes, drops or empties. */
export class LocalObjects {
  readonly #guard: Guard;
  readonly #ending = new WeakMap<object, Set<string>>();
  readonly #emptied = new Set<string>();

  constructor(guard: Guard) {
    this.#guard = guard;
  }

  /** Lists what exists, if a statement with these effects may add to it. */
  *before(effects: readonly Effect[]): Work<Set<string> | undefined> {
    if (!has(effects, 'cursor') && !has(effects, 'dropOnCommit') && !has(effects, 'emptyOnCommit')) return undefined;
    return new Set((yield* this.#list()).map(({ id }) => id));
  }

  *after(transaction: object, effects: readonly Effect[], before: ReadonlySet<string>): Work<void> {
    const ending = this.#ending.get(transaction) ?? new Set();
    const dropped = namesOf(effects, 'dropOnCommit');
    const emptied = namesOf(effects, 'emptyOnCommit');
    for (const { kind, id, name } of yield* this.#list()) {
      if (before.has(id)) continue;
      if (kind === 'cursor' || dropped.includes(name)) ending.add(id);
      else if (emptied.includes(name) || emptied.includes(COMPUTED)) this.#emptied.add(id);
      else if (dropped.includes(COMPUTED)) ending.add(id);
    }
    if (ending.size > 0) this.#ending.set(transaction, ending);
  }

  /** While others are writing, the rows of a table that commits empty may be theirs. */
  *commit(transaction: object, isAlone: boolean): Work<void> {
    const ending = this.#ending.get(transaction);
    if (!ending && !(isAlone && this.#emptied.size > 0)) return;
    const statements = (yield* this.#list()).flatMap(({ kind, id, quoted }) => {
      if (ending?.has(id)) return kind === 'cursor' ? `close ${quoted}` : `drop table if exists ${quoted} cascade`;
      return isAlone && this.#emptied.has(id) ? `truncate ${quoted} cascade` : [];
    });
    try {
      yield* this.#guard.attempt(statements);
    } catch (error) {
      // A table that is in use, or another role's, stays. The commit has succeeded all the same.
      if (error instanceof TransactionLost) throw error;
    }
  }

  *#list(): Work<LocalObject[]> {
    return (yield* this.#guard.query(OBJECTS)) as unknown as LocalObject[];
  }
}
