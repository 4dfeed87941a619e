import { readSql, type Statement } from '../../../sql/read-sql';
import { keywordAt } from '../../../sql/tokens';
import { realNow } from '../../../support/real-time';
import type { StatementContext } from '../../common/dialect';
import type { Call, Part } from '../../common/driver';
import type { Difference, StatementInfo } from '../../common/statement-info';
import type { Work } from '../../common/work';
import type { ClockConnection } from './clock-connection';
import type { ClockSchema, ClockUse } from './clock-schema';
import { type EditedText, STATEMENT_TIME, TIME_SETTING, TRANSACTION_TIME } from './edits';
import { restoreQuotedSql, type SqlError } from './error-texts';
import { bindsNow, lookUp } from './lookups';
import { MovedRoutines } from './moved-routines';
import { spellsNow } from './readings';

/** What was arranged for one statement. */
export interface Timing {
  /** The text to send, if it is not the application's. */
  readonly edited?: EditedText;
  /** Which time the setting must give; none if nothing reads the setting. */
  readonly time?: 'statement' | 'transaction' | 'frozen';
  readonly needsPath?: boolean;
}

/** A first transaction that runs this soon after the start of its scope can share the start's time. */
const SAME_MOMENT_MS = 15;
const SHOWS_ROUTINES = /prosrc|pg_proc|pg_get_function|information_schema\W+routines/i;
const STANDING_STILL: Timing = { time: 'frozen' };

function frozenClock(objects: readonly string[]): Difference {
  return {
    code: 'KNEX_SANDBOX_FROZEN_CLOCK',
    what: `The time and the transaction id stand still from the start of the scope in ${[...new Set(objects)].join(', and in ')}. With real commits they would have moved on.`,
    remedy: "Run this test under withRestore(). If it does not depend on them, pass { clock: 'frozen' }.",
  };
}

/**
 * Gives each of the application's transactions its own `now()`, which PostgreSQL fixes for the whole of the scope's.
 *
 * An autocommit statement reads `statement_timestamp()` instead. A transaction's start is put into a local setting, in the
 * packet of each statement that reads it. Statements are edited to read these, and so are the routines that they reach.
 */
export class Clock {
  readonly #connection: ClockConnection;
  readonly #routines: MovedRoutines;
  readonly #startedAt = realNow();
  /** When each transaction began, as the server wrote it. */
  readonly #starts = new WeakMap<object, string>();
  #isSettingUsed = false;
  #hasRun = false;
  #isStartRecent = false;
  /** The transaction that takes the time of the scope's own, and so agrees with all that stands still. */
  #sharesStart: object | undefined;
  /** The one transaction that has written or read the clock; `several` once any other would come after one. */
  #user: object | 'several' | undefined;
  #hasMoved = false;

  constructor(connection: ClockConnection) {
    this.#connection = connection;
    this.#routines = new MovedRoutines(connection);
  }

  savepoint(name: string): void {
    // Reading the catalog comes between a transaction's savepoint and its first statement, and must not count.
    if (!this.#hasRun) this.#isStartRecent = realNow() - this.#startedAt < SAME_MOMENT_MS;
    this.#routines.savepoint(name);
  }

  rolledBackTo(name: string): void {
    this.#routines.rolledBackTo(name);
  }

  /** Before the schema is changed, or read anew. */
  restoreRoutines(): Work<void> {
    return this.#routines.restore();
  }

  /** Notes a statement that is about to run, and says whether it needs `prepare`. Most do not. */
  concerns(
    call: Call,
    { statement, changes }: StatementInfo,
    schema: ClockSchema | undefined,
    context: StatementContext,
  ): boolean {
    if (!this.#hasRun && this.#isStartRecent && schema?.hasFrozenObjects) this.#sharesStart = context.transaction;
    this.#hasRun = true;
    if (schema && (schema.useOf(statement) || call.bindings.some(spellsNow))) return true;
    if (changes === 'nothing') return this.#routines.hasReplaced && SHOWS_ROUTINES.test(statement.text);
    if (this.#routines.hasReplaced || /^(?:execute|fetch|move)$/.test(keywordAt(statement.tokens, 0))) return true;
    if (changes === 'data' && statement.verb !== 'schema') this.#noteUser(context);
    return false;
  }

  /** Moves the clock in what the statement reaches, and warns of the rest. `schema` is absent if the clock is frozen. */
  *prepare(
    call: Call,
    { statement, changes }: StatementInfo,
    schema: ClockSchema | undefined,
    context: StatementContext,
    defersTriggers: boolean,
  ): Work<Timing> {
    if (SHOWS_ROUTINES.test(statement.text)) yield* this.#routines.restore();
    if (!schema) return STANDING_STILL;
    // Each fetch of a cursor, and the firing of deferred triggers, is a statement of its own to the server.
    const time = context.transaction || call.cursor || defersTriggers ? 'transaction' : 'statement';
    const isExecute = keywordAt(statement.tokens, 0) === 'execute';
    const prepared = isExecute ? yield* this.#preparedUse(statement, schema) : undefined;
    const guess = schema.useOf(statement);
    const own = guess?.needsLookup ? yield* lookUp(this.#connection, schema, guess) : guess;
    const uses = [own, prepared].filter((use) => use !== null && use !== undefined);

    const frozen = uses.flatMap((use) => use.frozen);
    if (prepared?.edits.length) frozen.push(`the prepared statement ${statement.tokens[1]?.value}`);
    const mayBindNow = this.#followsAnother(context) && call.bindings.some(spellsNow);
    if (mayBindNow && (yield* bindsNow(this.#connection, statement, call.bindings))) frozen.push("the value 'now()'");
    for (const use of uses) frozen.push(...(yield* this.#activePolicies(use)));
    const mustStandStill = uses.some((use) => use.mustStandStill);
    const routines = mustStandStill ? [] : uses.flatMap((use) => use.routines);
    const remainder = yield* this.#routines.move(routines, !uses.some((use) => use.needsOwnPath));
    frozen.push(...remainder.frozen.map(({ name }) => `the function ${name}`));
    // Even a first transaction could tell the frozen time from its own, unless they are the same.
    const hasTwoTimes =
      this.#hasMoved &&
      this.#sharesStart !== context.transaction &&
      (schema.hasFrozenObjects || remainder.frozen.length > 0);
    if (frozen.length > 0 && (hasTwoTimes || this.#followsAnother(context))) context.warn(frozenClock(frozen));
    if (uses.length > 0 || changes === 'data') this.#noteUser(context);
    if (mustStandStill) return STANDING_STILL;

    const { needsPath } = remainder;
    const hasEdits = own !== null && own.edits.length > 0;
    this.#hasMoved ||= hasEdits || routines.length > remainder.frozen.length;
    // A prepared statement or a cursor is run by later statements, which may be in a transaction.
    const isPlain = time === 'statement' && statement.verb !== 'other';
    const edited = hasEdits ? own.editedFor(isPlain ? STATEMENT_TIME : TRANSACTION_TIME) : undefined;
    return { edited, needsPath, time: isPlain && !needsPath && !this.#routines.hasReplaced ? undefined : time };
  }

  /** Sends a statement as it was prepared. If it was edited, a failure must be able to fall back. */
  *send(
    call: Call,
    part: Part | undefined,
    statement: Statement,
    timing: Timing,
    context: StatementContext,
  ): Work<unknown> {
    const { edited, needsPath } = timing;
    // Comments around the statement are kept.
    const lead = part ? '' : call.sql.slice(0, statement.tokens[0]?.start);
    const trail = part ? '' : call.sql.slice(statement.tokens.at(-1)?.end);
    this.#setTime(timing.time, context);
    if (needsPath) this.#routines.enterPath();
    try {
      const result = yield* call.send(
        edited ? { text: lead + edited.text + trail, bindings: (part ?? call).bindings } : part,
      );
      if (needsPath) this.#routines.leavePath();
      return result;
    } catch (failure) {
      const error = failure as SqlError;
      // An error with a position comes before anything has run, and the application's own text tells it best.
      if (edited && error.position && !call.cursor) return yield* this.#sendUnedited(call, part, context);
      if (edited && error.position) error.position = edited.originalPosition(error.position, lead);
      this.restoreTexts(error, edited);
      throw error;
    }
  }

  /** Before a commit fires deferred triggers. */
  beforeCommit(context: StatementContext): void {
    if (this.#routines.hasReplaced) this.#setTime(context.frozenClock ? 'frozen' : 'transaction', context);
  }

  /** Makes an error quote the application's own SQL. */
  restoreTexts(error: unknown, edited?: EditedText): void {
    restoreQuotedSql(error as SqlError, edited ? [edited, ...this.#routines.texts] : this.#routines.texts);
  }

  /** Runs a statement of ours so that the triggers which it fires see the SQL literal `time`. `send` runs `sql`. */
  *at(time: string, sql: string, schema: ClockSchema, send: Work<unknown>): Work<void> {
    const uses = readSql(sql, 'postgres').flatMap((statement) => schema.useOf(statement) ?? []);
    const routines = uses.flatMap((use) => use.routines);
    const { needsPath } = yield* this.#routines.move(routines, !uses.some((use) => use.needsOwnPath));
    this.#setToResultOf(`${time}::timestamptz`);
    if (needsPath) this.#routines.enterPath();
    yield* send;
    if (needsPath) this.#routines.leavePath();
  }

  *#sendUnedited(call: Call, part: Part | undefined, context: StatementContext): Work<unknown> {
    this.#connection.fallBack();
    this.#setTime('frozen', context);
    const result = yield* call.send(part);
    context.warn(frozenClock(['this statement']));
    return result;
  }

  #noteUser({ transaction }: StatementContext): void {
    this.#user = transaction && (this.#user ?? transaction) === transaction ? transaction : 'several';
  }

  /** Whether another transaction has written or read the clock, and so could show that it stands still. */
  #followsAnother({ transaction }: StatementContext): boolean {
    return this.#user !== undefined && this.#user !== transaction;
  }

  *#preparedUse({ tokens }: Statement, schema: ClockSchema): Work<ClockUse | null> {
    const sql = 'select statement from pg_catalog.pg_prepared_statements where name = $1';
    const [row] = yield* this.#connection.query(sql, [tokens[1]?.value ?? '']);
    const statements = readSql(typeof row?.statement === 'string' ? row.statement : '', 'postgres');
    return statements.length === 1 ? schema.useOf(statements[0] as Statement) : null;
  }

  *#activePolicies({ policies }: ClockUse): Work<string[]> {
    if (policies.length === 0) return [];
    const sql = 'select id from unnest($1::oid[]) id where row_security_active(id)';
    const active = yield* this.#connection.query(sql, [policies.map(({ relation }) => relation)]);
    return policies
      .filter(({ relation }) => active.some(({ id }) => id === relation))
      .map(({ name }) => `the policy ${name}`);
  }

  /** The setting is written each time, so no rollback or RESET in between can leave a wrong one. */
  #setTime(time: Timing['time'], { transaction, beganAt }: StatementContext): void {
    const known = transaction && this.#starts.get(transaction);
    if (time === undefined) return;
    if (time === 'statement') {
      if (this.#isSettingUsed) this.#setTo('');
    } else if (time === 'frozen' || (transaction && transaction === this.#sharesStart)) {
      this.#setToResultOf('pg_catalog.now()');
    } else if (known) {
      this.#setTo(known);
    } else {
      // BEGIN was never sent, so its time is reckoned back from this statement's.
      const elapsed = beganAt === undefined ? 0 : realNow() - beganAt;
      const keep = transaction && ((start: string) => this.#starts.set(transaction, start));
      this.#setToResultOf(`${STATEMENT_TIME} - interval '${elapsed.toFixed(3)} ms'`, keep);
    }
  }

  #setTo(timestamp: string): void {
    this.#isSettingUsed = true;
    this.#connection.defer(`set local ${TIME_SETTING} = '${timestamp.replaceAll("'", "''")}'`);
  }

  /** JSON writes a time in the one form that every DateStyle reads back. */
  #setToResultOf(expression: string, receive?: (value: string) => void): void {
    this.#isSettingUsed = true;
    this.#connection.defer(`select set_config('${TIME_SETTING}', to_json(${expression}) #>> '{}', true)`, receive);
  }
}
