import { realNow } from '../../support/real-time';
import type { StatementContext } from '../common/dialect';
import { needsRealCommit } from '../common/statement-info';
import type { Work } from '../common/work';
import { COMPUTED, type Effect, namesOf } from './effects';
import type { PgDriver } from './pg-driver';

const NO_IDLE_LIMIT = 'set local idle_in_transaction_session_timeout = 0';
const LIMIT = "current_setting('transaction_timeout', true)";
const STOP_TIMER = `select concat(${LIMIT}, ' ', case when ${LIMIT} is not null then set_config('transaction_timeout', '0', true) end)`;
const MAY_BE_LIMIT = ['transaction_timeout', 'all', COMPUTED];
const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

/** The connections to servers before version 17, which have no `transaction_timeout`. */
const withoutTimer = new WeakSet<PgDriver>();

/** Keeps the server's limits on one transaction from ending the scope's, which lasts for many of the application's. */
export class Timeouts {
  readonly #driver: PgDriver;
  /** The value of `transaction_timeout`. */
  #limitMs = 0;
  /** It has been set in this scope, or before. */
  #isInUse = false;

  constructor(driver: PgDriver) {
    this.#driver = driver;
  }

  begin(): void {
    this.#driver.defer(NO_IDLE_LIMIT);
    this.#stopTimer();
  }

  beforeStatement(effects: readonly Effect[]): void {
    const names = [...namesOf(effects, 'localSetting'), ...namesOf(effects, 'sessionSetting')];
    this.#isInUse ||= names.some((name) => MAY_BE_LIMIT.includes(name));
  }

  *afterStatement(effects: readonly Effect[]): Work<void> {
    const session = namesOf(effects, 'sessionSetting');
    if (session.includes('all') || session.includes('idle_in_transaction_session_timeout')) {
      this.#driver.defer(NO_IDLE_LIMIT);
      yield* this.#driver.flush();
    }
    yield* this.afterSettingsChange();
  }

  /** Each new value starts the timer again. It is stopped at once, since the next statement may be long in coming. */
  *afterSettingsChange(): Work<void> {
    if (!this.#isInUse || withoutTimer.has(this.#driver)) return;
    this.#stopTimer();
    yield* this.#driver.flush();
  }

  /** `beganAt` is the start of the application's transaction, or of its autocommit statement. */
  warnIfExceeded(beganAt: number, context: StatementContext): void {
    if (this.#limitMs === 0 || realNow() - beganAt <= this.#limitMs) return;
    const what = `This transaction has outlasted its transaction_timeout of ${this.#limitMs} ms. With real commits PostgreSQL would have closed its connection.`;
    context.warn(needsRealCommit(what));
  }

  /** A value of 0 stops the timer. A rollback brings back the application's value, and leaves the timer alone. */
  #stopTimer(): void {
    if (withoutTimer.has(this.#driver)) return;
    this.#driver.defer('savepoint knex_sandbox_timer');
    this.#driver.defer(STOP_TIMER, (shown) => {
      const [, amount, unit = ''] = /^(\d+)([a-z]*)/.exec(shown) ?? [];
      if (amount === undefined) withoutTimer.add(this.#driver);
      this.#limitMs = Number(amount ?? 0) * (UNIT_MS[unit] ?? 1);
      this.#isInUse ||= this.#limitMs > 0;
    });
    this.#driver.defer('rollback to knex_sandbox_timer');
    this.#driver.defer('release knex_sandbox_timer');
  }
}
