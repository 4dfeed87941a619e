import { Refusal, TransactionLost } from '../dialects/common/dialect';
import type { Call, Fault, Part } from '../dialects/common/driver';
import { bareName } from '../dialects/common/quote';
import { differingOption } from '../dialects/common/session-state';
import { type AdvisoryLock, type StatementInfo, valueOf } from '../dialects/common/statement-info';
import type { Work } from '../dialects/common/work';
import { infoOf } from '../dialects/dialect-of';
import type { Statement } from '../sql/read-sql';
import { ADVISORY_LOCK, POOL_EXHAUSTED } from './differences';
import type { SentStatement } from './footprint';
import { Writes } from './writes';
import { type Conflict, outcomeOf, Overlap } from './overlap';
import type { Caller } from './owner';
import type { Session } from './session';
import { sharedServerId } from './server-id';
import type { Sender } from './transaction-control';
import { longestWaitOn, startedBy, Wait } from './wait';

/** A wait must end before knex gives the statement up, or it would run later with nobody to tell. */
const BEFORE_KNEX_TIMEOUT_MS = 20;

/** A call on a session, and who made it. */
export interface Submission extends Sender {
  readonly session: Session;
  readonly call: Call;
  readonly caller: Caller;
  readonly statements: readonly Statement[];
  /** False once it has waited as long as it may, and for a call that cannot wait. */
  readonly mayWait: boolean;
  /** knex's `timeout()`. */
  readonly timeoutMs?: number;
}

/** Runs a call, or resolves to the `Wait` that must come first. The caller has the pinned connection to itself. */
export function runCall(submission: Submission): Work<unknown> {
  const { statements } = submission;
  return statements.length > 1
    ? runScript(submission)
    : runStatement(submission, statements[0] as Statement, undefined);
}

function* runScript({ session, call, caller, statements, origin, begunBy }: Submission): Work<unknown> {
  const { control, rules } = session;
  const results: unknown[] = [];
  let bound = 0;
  try {
    for (const statement of statements) {
      if (rules.scriptsAreAtomic && !control.transaction) control.begin({}, { origin, begunBy }, 'script');
      const placeholders = statement.tokens.filter(({ kind }) => kind === 'placeholder').length;
      const part = { text: statement.text, bindings: call.bindings.slice(bound, bound + placeholders) };
      bound += placeholders;
      const own = { sql: part.text, site: origin.site };
      const submission = { session, call, caller, statements, begunBy, origin: own, mayWait: false };
      results.push(yield* runStatement(submission, statement, part));
    }
  } catch (error) {
    if (control.transaction?.implicit === 'script' && !(error instanceof TransactionLost))
      yield* control.rollback(control.transaction);
    throw error;
  }
  if (control.transaction?.implicit === 'script') yield* control.commit(control.transaction);
  return call.combine(results);
}

function* runStatement(submission: Submission, statement: Statement, part: Part | undefined): Work<unknown> {
  const { session, call, origin } = submission;
  const { control, rules } = session;
  const { pinned } = session.frame;
  const info = infoOf(statement, pinned.dialect);
  if (info.control) return call.acknowledge(yield* control.apply(info.control, submission));
  if (info.refusal) throw session.scope.fail(info.refusal, origin);

  if (info.commitsFirst && control.transaction) {
    const { written, modes } = control.transaction;
    if (written.size > 0) throw session.scope.fail(info.commitsFirst, origin);
    if (!modes.readOnly) yield* control.commit(control.transaction);
  }
  if (session.profile !== pinned.identity.profile) {
    const difference = differingOption(session.profile, pinned.identity.profile);
    if (difference) session.warn(difference, origin);
  }

  const commitsItself = control.autocommit || info.commitsFirst !== undefined;
  const transaction = control.transaction ?? (commitsItself ? undefined : control.begin({}, submission, 'autocommit'));
  if (transaction?.state === 'aborted') throw pinned.driver.error(rules.aborted as Fault);
  const caution =
    info.caution ?? pinned.temporaryOwners.check(statement, session) ?? sharedServerId(statement, session);
  if (caution) session.warn(caution, origin);
  if (transaction) {
    control.reportLostWrite(transaction);
    if (transaction.savepoints.length === 0) yield* control.start(transaction);
    // MySQL takes its snapshot at the first plain read, and PostgreSQL at the first statement.
    const takesSnapshot = pinned.copier?.engine.staleWrite ? info.changes !== 'session' : isPlainRead(info);
    if (transaction.modes.snapshot && takesSnapshot) transaction.snapshot ??= ++pinned.stack.epoch;
  }

  const run = new StatementRun(submission, info, part);
  const isAlone = pinned.stack.isAllOf(transaction);
  try {
    const result = yield* isAlone && info.advisoryLocks.length === 0 ? run.inPlace() : run.besideOthers();
    if (!(result instanceof Wait)) run.noteSuccess();
    return result;
  } catch (error) {
    if (error instanceof TransactionLost || error === run.warning) throw error;
    // A statement may fail half done.
    session.innermostFrame.isDirty ||= info.changes !== 'nothing' && !rules.aborted;
    if (transaction && rules.aborted) yield* control.abort(transaction);
    throw error instanceof Refusal ? session.scope.fail(error.difference, origin, error.cause) : error;
  }
}

function isPlainRead({ statement, locksRows, changes }: StatementInfo): boolean {
  return statement.tables.length > 0 && changes !== 'data' && !locksRows;
}

/** One statement that goes to the engine. */
class StatementRun {
  /** A warning that `strict` made an error before the statement was sent. */
  warning: unknown;
  readonly #submission: Submission;
  readonly #session: Session;
  readonly #info: StatementInfo;
  readonly #part: Part | undefined;
  readonly #bindings: readonly unknown[];
  readonly #readOnly: boolean;

  constructor(submission: Submission, info: StatementInfo, part: Part | undefined) {
    const { session, call } = submission;
    this.#submission = submission;
    this.#session = session;
    this.#info = info;
    this.#part = part;
    this.#bindings = (part ?? call).bindings;
    this.#readOnly = (session.transaction?.modes ?? session.control.takeModes()).readOnly ?? false;
  }

  /** Runs it on top of all that the connection has done. */
  inPlace(): Work<unknown> {
    const { stack } = this.#session.frame.pinned;
    const leavesTrace = (this.#info.changes !== 'nothing' || this.#info.locksRows) && stack.hasOwner;
    return leavesTrace
      ? stack.write(new Writes(this.#session, stack.epoch, this.#statement), this.#send())
      : this.#send();
  }

  *besideOthers(): Work<unknown> {
    const { call, mayWait, caller, origin } = this.#submission;
    let conflict = this.#conflictOverConnection();
    const overlap = new Overlap(this.#session, this.#statement);
    if (!conflict && (yield* overlap.exists())) {
      const first = overlap.isInsertBesideInserts && !call.cursor ? yield* outcomeOf(this.inPlace()) : undefined;
      if (first && 'result' in first) return first.result;
      const outcome = yield* overlap.runApart(() => this.#send(), !call.cursor);
      if ('result' in outcome) return outcome.result;
      if ('error' in outcome) throw outcome.error;
      conflict = outcome;
    }
    if (conflict?.transaction && mayWait && !this.#info.avoidsLocks) {
      const isCertain = conflict.isLock && !startedBy(conflict.transaction, caller);
      const wait = new Wait(
        conflict.transaction,
        conflict.difference,
        isCertain ? yield* this.#lockTimeout() : undefined,
      );
      wait.isGuess = !conflict.isLock;
      if (!wait.isOver) return wait;
    }
    this.warning = conflict && this.#session.scope.warn(conflict.difference, origin);
    if (this.warning) throw this.warning;
    return yield* this.inPlace();
  }

  noteSuccess(): void {
    const session = this.#session;
    const { transaction, innermostFrame: frame } = session;
    const { sessionLocks } = frame.pinned;
    const { changes, statement, advisoryLocks } = this.#info;
    const { origin, caller } = this.#submission;
    if (changes === 'nothing') return;
    if (transaction) for (const table of statement.written) transaction.written.add(bareName(table));
    frame.isDirty = true;
    if (statement.verb === 'schema') frame.pinned.temporaryOwners.note(statement, session);
    frame.changedSchema ||= statement.verb === 'schema' || statement.verb === 'other';
    if (frame !== session.frame && changes === 'data' && !frame.scope.owns(caller))
      (frame.strayWrites ??= new Map()).set(transaction, { scope: session.frame.scope, origin });
    for (const lock of advisoryLocks) {
      const key = this.#keyOf(lock);
      if (lock.endsWithTransaction) transaction?.advisoryLocks.add(key);
      else if (lock.action === 'freeAll') sessionLocks.clear();
      else if (lock.action === 'free') sessionLocks.delete(key);
      else sessionLocks.set(key, session);
    }
  }

  get #statement(): SentStatement {
    return { info: this.#info, bindings: this.#bindings, origin: this.#submission.origin };
  }

  #send(): Work<unknown> {
    const { call, origin } = this.#submission;
    const context = this.#session.statementContext(origin, this.#readOnly);
    return this.#session.frame.pinned.outer.run(call, this.#part, this.#info, context);
  }

  /** A conflict that has nothing to do with rows. */
  #conflictOverConnection(): Conflict | undefined {
    const session = this.#session;
    const { pinned } = session.frame;
    const others = pinned.transactionsBesides(session);
    if (others.some((other) => session.waitsForPool(other))) return { difference: POOL_EXHAUSTED };
    for (const lock of this.#info.advisoryLocks) {
      if (lock.action !== 'take' && lock.action !== 'try') continue;
      const key = this.#keyOf(lock);
      const holder = pinned.sessionLocks.get(key);
      const isAnother = holder && holder.connection !== session.connection;
      if (isAnother && (holder.isLent || holder.pool === session.pool || holder.profile !== session.profile))
        return { difference: ADVISORY_LOCK };
      const transaction = others.find(({ advisoryLocks }) => advisoryLocks.has(key));
      if (transaction)
        return { difference: ADVISORY_LOCK, ...(lock.action === 'take' && { transaction, isLock: true }) };
    }
    return undefined;
  }

  #keyOf({ key }: AdvisoryLock): string {
    // Casts and parentheses do not change which lock it is.
    const parts = key.filter(({ kind }) => kind === 'string' || kind === 'number' || kind === 'placeholder');
    return parts.map((token) => String(valueOf(token, this.#info.statement, this.#bindings))).join();
  }

  *#lockTimeout(): Work<number> {
    const { frame, transaction, pool } = this.#session;
    const { copier, driver } = frame.pinned;
    yield* this.#session.activate();
    const rows = copier && (yield* copier.attempt(driver.query(copier.engine.lockTimeout), [], transaction));
    const knexLimit = (this.#submission.timeoutMs ?? Infinity) - BEFORE_KNEX_TIMEOUT_MS;
    return Math.min(Number(rows?.[0]?.ms ?? Infinity), longestWaitOn(pool), knexLimit);
  }
}
