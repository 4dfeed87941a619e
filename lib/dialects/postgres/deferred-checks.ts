import type { StatementContext } from '../common/dialect';
import { bareName } from '../common/quote';
import type { Work } from '../common/work';
import type { Catalog, Deferrable } from './catalog';
import { COMPUTED, type Effect, has } from './effects';
import type { Guard } from './guard';

const ROLES = [COMPUTED, 'role', 'session_authorization'];

function setConstraints(constraints: readonly Deferrable[], mode: 'immediate' | 'deferred'): string[] {
  return constraints.length > 0 ? [`set constraints ${constraints.map(({ name }) => name).join(', ')} ${mode}`] : [];
}

/**
 * Runs deferred constraints and triggers when the application commits, by making them immediate for a moment.
 * No command brings back their initial modes, so we defer all and name the rest: names of constraints that are
 * not deferrable, or that we do not know yet, do no harm that way round.
 */
export class DeferredChecks {
  readonly #guard: Guard;
  readonly #catalog: Catalog;
  /** The open transactions that may have left a check, with the tables that they named. */
  readonly #pending = new Map<object, { tables: Set<string>; setsModes: boolean }>();
  #deferrables: Deferrable[] | undefined;
  #roleVaries = false;
  #hasDeferredAll = false;

  constructor(guard: Guard, catalog: Catalog) {
    this.#guard = guard;
    this.#catalog = catalog;
  }

  get isIdle(): boolean {
    return this.#pending.size === 0;
  }

  noteRoles(effects: readonly Effect[]): void {
    this.#roleVaries ||= effects.some(({ kind, name = COMPUTED }) => kind.endsWith('Setting') && ROLES.includes(name));
  }

  note(transaction: object, written: readonly string[], effects: readonly Effect[]): void {
    const pending = this.#pending.get(transaction) ?? { tables: new Set(), setsModes: false };
    this.#pending.set(transaction, pending);
    for (const table of written) pending.tables.add(bareName(table));
    pending.setsModes ||= has(effects, 'constraintModes');
  }

  /** Drops what is known about the transaction. Returns the tables that it wrote, if it may have left a check. */
  take(transaction: object): string[] | undefined {
    const pending = this.#pending.get(transaction);
    this.#pending.delete(transaction);
    return pending && [...pending.tables];
  }

  /** Our `set constraints all` also holds for constraints made since. */
  *afterSchemaChange(): Work<void> {
    this.#deferrables = undefined;
    if (!this.#hasDeferredAll || this.#catalog.deferral !== 'mixed') return;
    if ([...this.#pending.values()].some(({ setsModes }) => setsModes)) return;
    const immediate = (yield* this.#list()).filter(({ isDeferred }) => !isDeferred);
    yield* this.#guard.attempt(setConstraints(immediate, 'immediate'));
  }

  *run(written: readonly string[], { othersTables }: StatementContext): Work<void> {
    if (this.#catalog.deferral === 'none') return;
    if (!this.isIdle) return yield* this.#runOwn(written.map(bareName), othersTables);
    const all = this.#catalog.deferral === 'mixed' ? yield* this.#list() : [];
    const triggers = all.filter(({ isTrigger }) => isTrigger);
    const immediate = all.filter(({ isDeferred }) => !isDeferred);
    this.#hasDeferredAll = true;
    yield* this.#guard.attempt([
      // Triggers go first, since what they write may rely on keys being deferred.
      ...setConstraints(triggers, 'immediate'),
      'set constraints all immediate',
      'set constraints all deferred',
      ...setConstraints(immediate, 'immediate'),
    ]);
  }

  /** The checks of other transactions are not due. What cannot be told from theirs waits for the last commit. */
  *#runOwn(own: readonly string[], others: ReadonlySet<string>): Work<void> {
    const due = (yield* this.#list()).filter(
      ({ isDeferred, hasRigidNamesake, tables }) =>
        isDeferred &&
        !hasRigidNamesake &&
        tables.some((table) => own.includes(table)) &&
        !tables.some((table) => others.has(table)),
    );
    yield* this.#guard.attempt([...setConstraints(due, 'immediate'), ...setConstraints(due, 'deferred')]);
  }

  *#list(): Work<Deferrable[]> {
    if (!this.#deferrables || this.#roleVaries) this.#deferrables = yield* this.#catalog.deferrables();
    return this.#deferrables;
  }
}
