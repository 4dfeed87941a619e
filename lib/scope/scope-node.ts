import type { Difference } from '../dialects/common/statement-info';
import { SandboxError } from '../support/errors';
import type { Origin } from '../intercept/builder-origin';
import { CallSite } from '../intercept/call-site';
import { setRealImmediate } from '../support/real-time';
import { emitWarning } from '../support/warnings';
import type { Owner } from '../connection/owner';
import type { ScopeFrame } from '../connection/scope-frame';
import { type Context, currentContext, runWithContext } from './context';
import { enterInnerFrame } from './enter-frame';
import { endedEarly, rootScopes } from './ownership';
import { pinnedConnections } from '../connection/pinned-connection';
import type { RecordedQuery } from './recorded-query';
import { reportOf, warnOnce } from '../connection/reports';
import type { Scope, ScopeOptions } from './scope';
import type { ScopeRequest } from './scope-arguments';
import type { Targets } from './targets';
import { UnderWay } from './under-way';

function outOfOrder(scope: ScopeNode): Difference {
  return {
    code: 'KNEX_SANDBOX_SCOPE_ORDER',
    what: `The scope around ${scope.description} was rolled back first, and ended this one too. From then on its work was not isolated.`,
    remedy: 'Tests that overlap need withRollback(). With beginScope(), roll back the inner scope first.',
  };
}

export class ScopeNode implements Scope, Owner {
  readonly children = new Set<ScopeNode>();
  readonly underWay = new UnderWay();
  readonly targets: Targets;
  readonly options: ScopeOptions;
  readonly restorer: ScopeRequest['restorer'];
  /** Opened from a hook, so it has no callback by which to know its work: what its parent starts is its own. */
  readonly ambient: boolean;
  readonly recorded: RecordedQuery[] = [];
  /** It records, or a scope around it does. */
  readonly isRecorded: boolean;
  parent: ScopeNode | undefined;
  /** While `ending`, statements that are under way may finish, but no new one starts. */
  state: 'open' | 'ending' | 'closed' = 'open';
  /** Rises each time that a test or a hook starts in it. */
  step = 0;
  readonly #site: CallSite | undefined;
  readonly #failures: SandboxError[] = [];
  readonly #endings: (() => Promise<void>)[] = [];
  #wasEndedEarly = false;
  #token: string | undefined;
  #ended: Promise<void> | undefined;

  constructor({ targets, options, restorer }: ScopeRequest, parent: ScopeNode | undefined, ambient: boolean) {
    this.targets = targets;
    this.options = {
      ...options,
      strict: options.strict ?? parent?.options.strict,
      lateQueries: options.lateQueries ?? parent?.options.lateQueries,
      otherConnections: options.otherConnections ?? parent?.options.otherConnections,
      clock: options.clock ?? parent?.options.clock,
    };
    this.restorer = restorer;
    this.isRecorded = options.record === true || parent?.isRecorded === true;
    this.ambient = ambient;
    this.parent = parent;
    this.#site = options.name === undefined ? new CallSite() : undefined;
    (parent?.children ?? rootScopes).add(this);
  }

  get queries(): readonly RecordedQuery[] {
    if (this.options.record) return this.recorded;
    throw new SandboxError(
      'KNEX_SANDBOX_NOT_RECORDING',
      'scope.queries: this scope does not record. Pass { record: true }, or use recordQueries().',
    );
  }

  get token(): string {
    this.#token ??= crypto.randomUUID();
    return this.#token;
  }

  get frozenClock(): boolean {
    return this.options.clock === 'frozen';
  }

  /** How reports refer to this scope. */
  get description(): string {
    const named = this.lineage.find(({ options }) => options.name !== undefined);
    const place = `the scope opened at ${this.#site?.location ?? 'an unknown line'}`;
    if (named === this) return `"${this.options.name}"`;
    return named ? `${place} in ${named.description}` : place;
  }

  /** This scope, then those around it. */
  get lineage(): ScopeNode[] {
    return this.parent ? [this, ...this.parent.lineage] : [this];
  }

  hasToken(token: string): boolean {
    return this.#token === token;
  }

  run<T>(work: () => T): T {
    this.step++;
    return runWithContext({ scope: this, outside: false, served: false }, work);
  }

  currentCaller(): Context {
    return currentContext();
  }

  owns({ scope }: Context): boolean {
    return this.ambient || scope?.lineage.includes(this) === true;
  }

  enterInnerFrame(frame: ScopeFrame): Promise<unknown> | undefined {
    return this.children.size > 0 ? enterInnerFrame(frame, currentContext()) : undefined;
  }

  trackStatement(): () => void {
    return this.underWay.statement();
  }

  async rollback(): Promise<void> {
    // The order alone does no harm, so `strict` leaves this a warning. It refuses the writes that would commit.
    if (this.#wasEndedEarly) warnOnce(outOfOrder(this), undefined);
    this.#wasEndedEarly = false;
    endedEarly.delete(this);
    await this.end();
    this.verify();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.rollback();
  }

  /** A certain difference: the scope fails, even if the application catches the error. */
  fail(difference: Difference, origin?: Origin, cause?: unknown): SandboxError {
    return this.failWith(reportOf(difference, origin, cause));
  }

  failWith(error: SandboxError): SandboxError {
    if (!this.#failures.some(({ code }) => code === error.code)) this.#failures.push(error);
    return error;
  }

  /** A possible difference. Under `strict` it fails the scope, and the error is returned. */
  warn(difference: Difference, origin?: Origin): SandboxError | undefined {
    if (this.options.strict) return this.fail(difference, origin);
    warnOnce(difference, origin);
    return undefined;
  }

  verify(): void {
    const first = this.#failures.shift();
    this.warnOfFailures();
    if (first) throw first;
  }

  /** For a test that has failed already, whose own error must not be hidden. */
  warnOfFailures(thrown?: unknown): void {
    for (const failure of this.#failures.splice(0)) if (failure !== thrown) emitWarning(failure);
  }

  /** Registers what must happen when the scope ends. It must not reject. */
  onEnd(ending: () => Promise<void>): void {
    this.#endings.push(ending);
  }

  /** Ends the scope and those inside it, keeping any failure for later. */
  end(): Promise<void> {
    this.#ended ??= this.#end();
    return this.#ended;
  }

  async #end(): Promise<void> {
    this.state = 'ending';
    for (const child of [...this.children]) {
      // Scopes on different databases that hooks opened one after the other may end in any order.
      if (child.ambient && child.state === 'open' && child.targets.isApartFrom(this.targets)) this.#handOver(child);
    }
    if (this.children.size > 0) await Promise.all([...this.children].map((child) => this.#endChild(child)));
    if (!this.underWay.isEmpty) await this.underWay.settle(() => this.#isRunningStatement());
    this.state = 'closed';
    for (const ending of this.#endings.splice(0)) await ending();
    // A `fetch` that was called just before has to find the scope, which its context does not name.
    if (this.ambient && this.step === 0) await new Promise((resolve) => setRealImmediate(resolve));
    (this.parent?.children ?? rootScopes).delete(this);
  }

  /** Nobody may ever ask a scope that was left open for its failures, so they become this one's too. */
  async #endChild(child: ScopeNode): Promise<void> {
    const wasLeftOpen = child.state === 'open';
    if (wasLeftOpen && child.ambient && this.ambient) {
      child.#wasEndedEarly = true;
      endedEarly.add(child);
    }
    await child.end();
    if (wasLeftOpen) for (const failure of child.#failures) this.failWith(failure);
  }

  #isRunningStatement(): boolean {
    return [...pinnedConnections].some(({ queue }) => queue.running?.session?.frame.scope === this);
  }

  #handOver(child: ScopeNode): void {
    this.children.delete(child);
    child.parent = this.parent;
    (this.parent?.children ?? rootScopes).add(child);
  }
}
