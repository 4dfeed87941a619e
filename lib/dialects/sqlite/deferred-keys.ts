import { messageOf } from '../../support/errors';
import type { Statement } from '../../sql/read-sql';
import type { StatementContext } from '../common/dialect';
import type { Driver } from '../common/driver';
import { doubleQuoted } from '../common/quote';
import type { Work } from '../common/work';
import { FOREIGN_KEY_FAILED } from './driver-errors';
import { type Child, KeySchema, mayDeferKeys, setsAny } from './key-schema';

/** What a transaction is judged by at its commit. */
interface Watch {
  /** Violations that were there before it, which SQLite would not count either. */
  before: number;
  /** It deferred every foreign key. */
  all: boolean;
  /** It has done something that only a scan of the tables can judge. */
  needsScan: boolean;
}

/** A write that may break a deferred key. */
export interface Risk {
  /** Present if it only adds rows to this table. */
  readonly addsTo?: Child;
}

const pathOf = (schema: string, table: string): string => `${doubleQuoted(schema)}.${doubleQuoted(table)}`;

function lastRowIsSound({ schema, name, keys }: Child): string {
  const conditions = keys.map(({ parent, columns }) => {
    const nulls = columns.map(([own]) => `child.${doubleQuoted(own)} is null`);
    // The plus leaves the comparison to the parent's affinity, as a foreign key does.
    const matches = columns.map(([own, other]) => `parent.${doubleQuoted(other)} = +child.${doubleQuoted(own)}`);
    return ` and (${nulls.join(' or ')} or exists (select 1 from ${pathOf(schema, parent)} parent where ${matches.join(' and ')}))`;
  });
  return `select 1 from ${pathOf(schema, name)} child where changes() = 1 and child._rowid_ = last_insert_rowid()${conditions.join('')}`;
}

/** Checks deferred foreign keys when the application commits. SQLite counts violations, but tells only a real COMMIT. */
export class DeferredKeys {
  readonly #driver: Driver;
  readonly #watches = new WeakMap<object, Watch>();
  #schema: KeySchema | undefined;
  #defersAny: boolean | undefined;
  #changedSchema = false;
  /** `sound` once a scan has found no violation; `unsound`, for good, once one has been let in. */
  #rows: 'unknown' | 'sound' | 'unsound' = 'unknown';

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  *schema(): Work<KeySchema> {
    return (this.#schema ??= yield* KeySchema.read(this.#driver));
  }

  /** The schema has changed, or which keys are enforced. */
  noteChange(): void {
    this.#schema = this.#defersAny = undefined;
    this.#changedSchema = true;
    if (this.#rows === 'sound') this.#rows = 'unknown';
  }

  noteRollback(): void {
    if (this.#changedSchema) this.noteChange();
    // It may bring back an old violation.
    if (this.#rows === 'sound') this.#rows = 'unknown';
  }

  defersAll(transaction: object): boolean {
    return this.#watches.get(transaction)?.all ?? false;
  }

  /** Call before a write, and `noteWrite` after it if there is a risk. */
  *watch(transaction: object, statement: Statement, { othersTables }: StatementContext): Work<Risk | undefined> {
    if (!(this.#defersAny ??= yield* this.#readDefersAny())) return undefined;
    const risk = riskOf(statement, yield* this.schema());
    if (!risk || this.#watches.has(transaction)) return risk;
    // An open transaction may have violations that it has yet to mend.
    const isAlone = othersTables.size === 0;
    const before = isAlone && this.#rows === 'sound' ? 0 : yield* this.#countViolations(false);
    if (isAlone && this.#rows !== 'unsound') this.#rows = before === 0 ? 'sound' : 'unsound';
    this.#watches.set(transaction, { before, all: false, needsScan: false });
    return risk;
  }

  /** Spares the commonest write, of one good row, a scan of the whole table. Call it without a risk after a failure. */
  *noteWrite(transaction: object, { addsTo }: Risk = {}): Work<void> {
    const watch = this.#watches.get(transaction);
    if (!watch || watch.needsScan) return;
    watch.needsScan = !addsTo?.hasRowid || (yield* this.#driver.query(lastRowIsSound(addsTo))).length === 0;
  }

  *watchAll(transaction: object): Work<void> {
    const watch = this.#watches.get(transaction);
    if (watch?.all) return;
    const own = watch ? (yield* this.#countViolations(false)) - watch.before : 0;
    this.#watches.set(transaction, { before: (yield* this.#countViolations(true)) - own, all: true, needsScan: true });
  }

  /** Resolves to the error that a commit would give. */
  *check(transaction: object): Work<Error | undefined> {
    const watch = this.#watches.get(transaction);
    const fails = watch?.needsScan && (yield* this.#countViolations(watch.all)) > watch.before;
    return fails ? this.#driver.error(FOREIGN_KEY_FAILED) : undefined;
  }

  *#countViolations(all: boolean): Work<number> {
    if (all && !(yield* areKeysOn(this.#driver))) return 0;
    let count = 0;
    for (const { schema, name, defers } of (yield* this.schema()).children) {
      if (!all && !defers) continue;
      try {
        count += (yield* this.#driver.query(`pragma ${doubleQuoted(schema)}.foreign_key_check(${doubleQuoted(name)})`))
          .length;
      } catch (error) {
        // The engine itself refuses every write that concerns such a key.
        if (!messageOf(error).includes('foreign key mismatch')) throw error;
      }
    }
    return count;
  }

  *#readDefersAny(): Work<boolean> {
    return (yield* mayDeferKeys(this.#driver)) && (yield* areKeysOn(this.#driver));
  }
}

export function* areKeysOn(driver: Driver): Work<boolean> {
  return Number((yield* driver.query('pragma foreign_keys'))[0]?.foreign_keys) === 1;
}

function riskOf(statement: Statement, schema: KeySchema): Risk | undefined {
  const changes = schema.changesOf(statement);
  const risks = changes.flatMap((change): Risk[] => {
    // An action such as a cascade can carry on to any table.
    if (schema.referrersOf(change).length > 0) return [{}];
    const own = schema.children.filter(({ name, defers }) => defers && name.toLowerCase() === change.table);
    if (
      own.some(({ keys }) =>
        keys.some(({ columns }) =>
          setsAny(
            change,
            columns.map(([column]) => column),
          ),
        ),
      )
    )
      return [{}];
    return change.inserts ? own.map((addsTo) => ({ addsTo })) : [];
  });
  const onlyAdds = changes.length === 1 && risks.length === 1 && changes[0]?.sets.size === 0;
  return risks.length === 0 ? undefined : onlyAdds ? risks[0] : {};
}
