import { AsyncResource } from 'node:async_hooks';
import type { Call, Gateway } from '../../dialects/driver';
import type { Resume, Work } from '../../dialects/work';
import type { Origin } from '../../intercept/builder-origin';
import { AwaitingSite, CallSite, type Site } from '../../intercept/call-site';
import type { KnexConnection, KnexPool } from '../../intercept/knex-internals';
import type { StatementRequest } from '../../intercept/statement-request';
import { type Loan, standInFor } from '../connections/stand-in';
import { currentContext } from '../context';
import type { Flow } from '../flow';
import type { ScopeNode } from '../scope-node';
import { VirtualConnection } from '../transactions/virtual-connection';
import { CallJob, StatementJob } from '../turns/call-job';
import type { Seat } from './seat';
import { seatInnerScope } from './take-seat';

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

/** The loan of a virtual connection. Whatever is called on its stand-in becomes a job on the pinned connection. */
export class Lease implements Loan, Gateway {
  readonly standIn: KnexConnection;
  readonly session: VirtualConnection;
  readonly overrides: object;
  /** What knex or the application has written on the stand-in. */
  readonly #written: KnexConnection = { __knexTxId: undefined };
  readonly #flow: Flow | undefined;
  #onRelease: (() => void) | undefined;
  #request: StatementRequest | undefined;
  #reservation: Reservation | undefined;
  #site: Site | undefined;

  constructor(seat: Seat, pool: KnexPool, flow: Flow | undefined, onRelease: () => void) {
    const { parked, pinned } = seat;
    this.session = parked?.control.hasState ? parked : new VirtualConnection(seat, pool);
    // With one writer there is one connection, and everybody gets it.
    if (!pinned.dialect.singleWriter) seat.parked = undefined;
    this.#flow = flow;
    this.#onRelease = onRelease;
    this.overrides = pinned.wire.driver.standIn(this);
    this.standIn = standInFor(pinned.real, this, this.#written);
    if (seat.lent++ > 0) this.standIn.__knexUid = `${pinned.real.__knexUid}_${seat.lent}`;
    this.session.leases++;
  }

  get scope(): ScopeNode {
    return this.session.seat.scope;
  }

  get transactionState(): Gateway['transactionState'] {
    const state = this.session.transaction?.state;
    return state === undefined ? 'none' : state === 'aborted' ? 'aborted' : 'open';
  }

  send(request: StatementRequest): Promise<unknown> {
    const seated = this.scope.children.size > 0 ? seatInnerScope(this.session.seat, currentContext()) : undefined;
    const site = this.#siteOf(request);
    const response = seated ? seated.then(() => this.#send(request, site)) : this.#send(request, site);
    return site instanceof AwaitingSite ? site.settleAfter(response) : response;
  }

  #siteOf(request: StatementRequest): Site | undefined {
    if (request.isControl) return undefined;
    const { seat, transaction } = this.session;
    // Beside other work, a report may come long after the statement has been answered.
    const isAlone = seat.pinned.transactions.size === (transaction ? 1 : 0) && seat.pinned.seats.at(-1) === seat;
    return isAlone && !request.hasSite && !request.stream ? new AwaitingSite(transaction?.origin.site) : request.site;
  }

  #send(request: StatementRequest, site: Site | undefined): Promise<unknown> {
    const { client, wire } = this.session.seat.pinned;
    const send = (): Promise<unknown> => {
      this.#request = request;
      this.#site = site;
      try {
        return request.send(request.client.driverName === client.driverName ? undefined : client);
      } finally {
        this.#request = undefined;
      }
    };
    return wire.driver.synchronous ? this.whenAdmitted(request.sql, send) : send();
  }

  whenAdmitted(sql: string, send: () => Promise<unknown>): Promise<unknown> {
    const { seat } = this.session;
    const { turns, stack } = seat.pinned;
    if ((turns.isIdle && !stack.holder) || this.#reservation || seat.hasLeft) return send();
    const reservation = new Reservation(this.session, currentContext(), sql, 'first');
    if (turns.wouldStart(reservation)) return send();
    return new Promise<void>((resolve) => {
      reservation.onAdmitted = resolve;
      turns.request(reservation);
    }).then(() => {
      this.#reservation = reservation;
      try {
        return send();
      } finally {
        this.#reservation = undefined;
        if (reservation.held) turns.finish();
      }
    });
  }

  submit(call: Call, done: Resume): void {
    const request = this.#request;
    const context = currentContext();
    // The seat's savepoint is queued at once, and so goes before this call. If it fails, so will the call.
    if (!request && this.scope.children.size > 0) seatInnerScope(this.session.seat, context)?.catch(() => {});
    const origin: Origin = { sql: call.sql, site: request ? this.#site : new CallSite() };
    const answer = (request && !request.stream) || call.synchronous ? done : this.#answerLater(done);
    const job = new CallJob(this.session, context, call, origin, context.opening ?? this.#flow, answer);
    const { turns } = this.session.seat.pinned;
    const { obstacle } = job;
    if (obstacle) return job.refuse(obstacle);
    if (this.#reservation?.held) {
      this.#reservation.held = false;
      turns.handOver(job);
    } else if (call.synchronous && !turns.wouldStart(job)) job.runOutOfTurn();
    else if (call.synchronous) turns.handOver(job);
    else turns.request(job);
  }

  /** A driver calls back in a later tick, and the caller expects to find its own context there. */
  #answerLater(done: Resume): Resume {
    const bound = AsyncResource.bind(done);
    const finished = this.scope.underWay.statement();
    return (error, result) => {
      finished();
      void Promise.resolve().then(() => bound(error, result));
    };
  }

  close(): void {
    const { control, seat } = this.session;
    function* reset(): Work<void> {
      control.autocommit = true;
      if (control.transaction && !seat.pinned.lost) yield* control.rollback(control.transaction);
    }
    // If this fails, so will the next statement, which has a caller to tell.
    if (control.hasState && !seat.hasLeft) seat.pinned.exclusively(reset).catch(() => {});
  }

  release(): void {
    // knex releases a stream's connection twice.
    if (!this.#onRelease) return;
    const { session } = this;
    const { seat } = session;
    seat.lent--;
    session.leases--;
    if (this.#flow) this.#flow.ended = true;
    if (Object.hasOwn(this.#written, '__knex__disposed')) {
      // After a timeout the pool would drop this connection. Nobody should wait for a read that nobody wants.
      const { running } = seat.pinned.turns;
      if (running instanceof CallJob && running.connection === session && running.plan?.changes === 'nothing')
        seat.pinned.interrupt();
      this.close();
    } else if (session.control.hasState) {
      seat.parked = session;
    }
    this.#onRelease();
    this.#onRelease = undefined;
  }
}
