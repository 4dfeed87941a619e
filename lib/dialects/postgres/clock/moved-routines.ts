import { randomUUID } from 'node:crypto';
import type { Work } from '../../common/work';
import { type ClockConnection, failureOfAttempt } from './clock-connection';
import { type EditedText, TRANSACTION_TIME } from './edits';
import type { MovableRoutine } from './routine';

/** What we have defined in the scope's transaction. A rollback to a savepoint brings back that savepoint's. */
interface Definitions {
  readonly replaced: readonly MovableRoutine[];
  readonly hasSchema: boolean;
}

/** What is left to do for a statement's routines. */
export interface Remainder {
  /** Some need our functions on the search path. */
  readonly needsPath: boolean;
  readonly frozen: readonly MovableRoutine[];
}

const NONE: Definitions = { replaced: [], hasSchema: false };
const LOCK_NOT_AVAILABLE = '55P03';

/** Runs definitions as the user who logged in, without waiting for a lock, and leaves the settings as they were. */
function unobtrusively(definitions: readonly string[]): string[] {
  const settings = Object.entries({
    role: 'none',
    lock_timeout: '1',
    statement_timeout: '0',
    check_function_bodies: 'off',
  });
  const set = (name: string, value: string): string => `set_config('${name}', ${value}, true)`;
  const save = settings.map(([name]) => set(`knex_sandbox.saved_${name}`, `current_setting('${name}')`));
  const change = settings.map(([name, value]) => set(name, `'${value}'`));
  const restore = settings.map(([name]) => set(name, `current_setting('knex_sandbox.saved_${name}')`));
  return [`select ${[...save, ...change].join(', ')}`, ...definitions, `select ${restore.join(', ')}`];
}

/**
 * Moves the clock in functions, triggers included, by replacing each within the scope's transaction when a statement first
 * reaches it. Only its owner can, and only one transaction at a time. Failing that, a schema of this scope's own with a
 * `now()` in it goes on the search path for the length of the statement.
 */
export class MovedRoutines {
  readonly #connection: ClockConnection;
  readonly #atSavepoints = new Map<string, Definitions>();
  /** The routines that are not worth another attempt. */
  readonly #refused = new Set<string>();
  #definitions = NONE;
  #schema: string | undefined;
  #mayCreateSchema = true;

  constructor(connection: ClockConnection) {
    this.#connection = connection;
  }

  get hasReplaced(): boolean {
    return this.#definitions.replaced.length > 0;
  }

  get texts(): EditedText[] {
    return this.#definitions.replaced.map(({ moved }) => moved);
  }

  savepoint(name: string): void {
    this.#atSavepoints.set(name, this.#definitions);
  }

  rolledBackTo(name: string): void {
    this.#definitions = this.#atSavepoints.get(name) ?? NONE;
  }

  *move(routines: readonly MovableRoutine[], mayUsePath: boolean): Work<Remainder> {
    const left: MovableRoutine[] = [];
    for (const routine of routines) if (!(yield* this.#replace(routine, mayUsePath))) left.push(routine);
    const needsPath = mayUsePath && left.some(({ readsFromPath }) => readsFromPath) && (yield* this.#createSchema());
    return { needsPath, frozen: left.filter(({ readsFromPath }) => !(needsPath && readsFromPath)) };
  }

  /** Puts the application's definitions back, since ours name columns that a change of the schema may take away. */
  *restore(): Work<void> {
    const originals = this.#definitions.replaced.map(({ original }) => original);
    if (originals.length === 0) return;
    const failure = yield* failureOfAttempt(this.#connection, unobtrusively(originals));
    if (!failure) this.#definitions = { ...this.#definitions, replaced: [] };
  }

  enterPath(): void {
    this.#connection.defer(
      `select set_config('search_path', '${this.#pathPrefix}' || current_setting('search_path'), true)`,
    );
  }

  leavePath(): void {
    const rest = `replace(current_setting('search_path'), '${this.#pathPrefix}', '')`;
    this.#connection.defer(`select set_config('search_path', ${rest}, true)`);
  }

  /** Unless it is named, `pg_catalog` comes before all others. */
  get #pathPrefix(): string {
    return `${this.#schema}, pg_catalog, `;
  }

  *#replace(routine: MovableRoutine, mayUsePath: boolean): Work<boolean> {
    const { replaced } = this.#definitions;
    if (replaced.some(({ id }) => id === routine.id)) return true;
    if (this.#refused.has(routine.id)) return false;
    const failure = yield* failureOfAttempt(this.#connection, unobtrusively([routine.moved.text]));
    if (!failure) this.#definitions = { ...this.#definitions, replaced: [...replaced, routine] };
    // The scope that has it may have ended by the next statement.
    else if (failure.code !== LOCK_NOT_AVAILABLE || (mayUsePath && routine.readsFromPath && this.#mayCreateSchema))
      this.#refused.add(routine.id);
    return !failure;
  }

  *#createSchema(): Work<boolean> {
    if (this.#definitions.hasSchema || !this.#mayCreateSchema) return this.#definitions.hasSchema;
    // Two open transactions that create one name would wait for each other.
    this.#schema ??= `knex_sandbox_${randomUUID().replaceAll('-', '')}`;
    const functions = ['now', 'transaction_timestamp'].map((name) => `${this.#schema}.${name}()`);
    const failure = yield* failureOfAttempt(
      this.#connection,
      unobtrusively([
        `create schema ${this.#schema}`,
        ...functions.map(
          (name) =>
            `create function ${name} returns timestamptz language sql stable as $$ select ${TRANSACTION_TIME} $$`,
        ),
        `grant usage on schema ${this.#schema} to public`,
        `grant execute on function ${functions.join(', ')} to public`,
      ]),
    );
    this.#mayCreateSchema = !failure;
    this.#definitions = { ...this.#definitions, hasSchema: !failure };
    return !failure;
  }
}
