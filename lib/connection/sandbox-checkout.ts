import { AsyncResource } from 'node:async_hooks';
import type { Call, ProxyTarget } from '../dialects/common/driver';
import type { SessionProfile } from '../dialects/common/session-state';
import type { Resume, Work } from '../dialects/common/work';
import type { Origin } from '../intercept/builder-origin';
import { AwaitingSite, CallSite, type Site } from '../intercept/call-site';
import type { KnexConnection, KnexPool } from '../intercept/knex-internals';
import type { StatementRequest } from '../intercept/statement-request';
import { type Checkout, connectionProxy } from './connection-proxy';
import type { TransactionOrigin } from './transaction-origin';
import type { Owner } from './owner';
import { Session } from './session';
import { CallJob, StatementJob } from './call-job';
import type { ScopeFrame } from './scope-frame';

/** Holds the connection for a statement that knex has yet to hand to the driver. */
class Reservation extends StatementJob {
  held = false;
  onAdmitted = (): void => {};

  start(): void {
    this.held = true;
    this.onAdmitted();
  }

  /** The statement itself will meet whatever is in the way. */
  refuse(): void {
    this.onAdmitted();
  }
}

/** The checkout of a session. Whatever is called on its proxy becomes a job on the pinned connection. */
export class SandboxCheckout implements Checkout, ProxyTarget {
  readonly proxy: KnexConnection;
  readonly session: Session;
  readonly overrides: object;
  /** What knex or the application has written on the proxy. */
  readonly #written: KnexConnection;
  readonly #begunBy: TransactionOrigin | undefined;
  #onRelease: (() => void) | undefined;
  #request: StatementRequest | undefined;
  #reservation: Reservation | undefined;
  #site: Site | undefined;

  /** `begunBy` is absent for a checkout that serves one statement. */
  constructor(
    frame: ScopeFrame,
    pool: KnexPool,
    readonly profile: SessionProfile,
    begunBy: TransactionOrigin | undefined,
    onRelease: () => void,
  ) {
    const { pinned } = frame;
    const pooled = frame.sessionsOf(pool).take();
    const wouldHaveWaited = pooled.checkouts > 1;
    if (!pooled.parked?.control.hasState) pooled.parked = undefined;
    // A transaction that would have waited for the connection must not end the one that is open on it.
    const parked = wouldHaveWaited && begunBy && !pinned.dialect.singleWriter ? undefined : pooled.parked;
    this.session = parked ?? new Session(frame, pool, profile, pooled);
    this.session.isCheckedOutToKeep = begunBy !== undefined;
    this.session.checkouts++;
    frame.lent++;
    this.#begunBy = begunBy;
    this.#onRelease = onRelease;
    const id = wouldHaveWaited ? pinned.newSessionId() : pooled.connection.id;
    this.#written = { ...pooled.properties, __knexUid: id, __knexTxId: undefined };
    this.overrides = pinned.driver.proxy(this);
    this.proxy = connectionProxy(pinned.real, this, this.#written);
  }

  get scope(): Owner {
    return this.session.frame.scope;
  }

  get isKnexCall(): boolean {
    return this.#request !== undefined;
  }

  get transactionState(): ProxyTarget['transactionState'] {
    const state = this.session.transaction?.state;
    return state === undefined ? 'none' : state === 'aborted' ? 'aborted' : 'open';
  }

  send(request: StatementRequest): Promise<unknown> {
    const entered = this.scope.enterInnerFrame(this.session.frame);
    const site = this.#siteOf(request);
    const response = entered ? entered.then(() => this.#send(request, site)) : this.#send(request, site);
    return site instanceof AwaitingSite ? site.settleAfter(response) : response;
  }

  #siteOf(request: StatementRequest): Site | undefined {
    if (request.isControl) return undefined;
    const { frame, transaction } = this.session;
    // Beside other work, a report may come long after the statement has been answered.
    const isAlone = frame.pinned.transactions.size === (transaction ? 1 : 0) && frame.pinned.frames.at(-1) === frame;
    return isAlone && !request.hasSite && !request.stream ? new AwaitingSite(transaction?.origin.site) : request.site;
  }

  #send(request: StatementRequest, site: Site | undefined): Promise<unknown> {
    const { client, driver } = this.session.frame.pinned;
    const send = (): Promise<unknown> => {
      this.#request = request;
      this.#site = site;
      try {
        return request.send(request.client.driverName === client.driverName ? undefined : client);
      } finally {
        this.#request = undefined;
      }
    };
    return driver.synchronous ? this.whenAdmitted(request.sql, send) : send();
  }

  whenAdmitted(sql: string, send: () => Promise<unknown>): Promise<unknown> {
    const { frame } = this.session;
    const { queue, stack } = frame.pinned;
    if ((queue.isIdle && !stack.hasOwner) || this.#reservation || frame.hasLeft) return send();
    const reservation = new Reservation(this.session, this.scope.currentCaller(), sql, 'first');
    if (queue.wouldStart(reservation)) return send();
    return new Promise<void>((resolve) => {
      reservation.onAdmitted = resolve;
      queue.request(reservation);
    }).then(() => {
      this.#reservation = reservation;
      try {
        return send();
      } finally {
        this.#reservation = undefined;
        if (reservation.held) queue.finish();
      }
    });
  }

  submit(call: Call, done: Resume): void {
    const request = this.#request;
    const caller = this.scope.currentCaller();
    // The frame's savepoint is queued at once, and so goes before this call. If it fails, so will the call.
    if (!request) this.scope.enterInnerFrame(this.session.frame)?.catch(() => {});
    const origin: Origin = { sql: call.sql, site: request ? this.#site : new CallSite() };
    const answer = (request && !request.stream) || call.synchronous ? done : this.#answerLater(done);
    const job = new CallJob(this.session, caller, call, origin, caller.opening ?? this.#begunBy, answer);
    job.timeoutMs = request?.timeout;
    const { queue } = this.session.frame.pinned;
    const { obstacle } = job;
    if (obstacle) return job.refuse(obstacle);
    if (this.#reservation?.held) {
      this.#reservation.held = false;
      queue.start(job);
    } else if (call.synchronous && !queue.wouldStart(job)) job.runOutOfTurn();
    else if (call.synchronous) queue.start(job);
    else queue.request(job);
  }

  /** A driver calls back in a later tick, and the caller expects to find its own context there. */
  #answerLater(done: Resume): Resume {
    const bound = AsyncResource.bind(done);
    const finished = this.scope.trackStatement();
    return (error, result) => {
      finished();
      void Promise.resolve().then(() => bound(error, result));
    };
  }

  close(): void {
    const { control, frame, pool, pooled } = this.session;
    frame.sessionsOf(pool).discard(pooled);
    function* reset(): Work<void> {
      control.autocommit = true;
      if (control.transaction && !frame.pinned.lost) yield* control.rollback(control.transaction);
    }
    // If this fails, so will the next statement, which has a caller to tell.
    if (control.hasState && !frame.hasLeft) frame.pinned.exclusively(reset).catch(() => {});
  }

  release(): void {
    // knex releases a stream's connection twice.
    if (!this.#onRelease) return;
    const { session } = this;
    const { frame, pooled } = session;
    frame.lent--;
    session.checkouts--;
    if (this.#begunBy) this.#begunBy.ended = true;
    const isDisposed = Object.hasOwn(this.#written, '__knex__disposed');
    if (isDisposed) {
      // After a timeout the pool would drop this connection. Nobody should wait for a read that nobody wants.
      const { running } = frame.pinned.queue;
      for (const job of frame.pinned.queue.withdraw((each) => each.session === session && each instanceof CallJob))
        (job as CallJob).abandon();
      if (running instanceof CallJob && running.session === session && running.info?.changes === 'nothing')
        frame.pinned.interrupt();
      this.close();
    } else if (session.control.hasState) {
      pooled.parked = session;
    }
    if (this.#begunBy && !isDisposed) pooled.properties = this.#written;
    session.passOnChanges();
    frame.sessionsOf(session.pool).giveBack(pooled);
    this.#onRelease();
    this.#onRelease = undefined;
  }
}
