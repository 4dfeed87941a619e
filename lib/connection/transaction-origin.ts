import { executionAsyncId } from 'node:async_hooks';
import { CallSite } from '../intercept/call-site';
import type { Caller } from './owner';

/** The application's work that belongs to one transaction, or to one connection that it acquired by hand. */
export class TransactionOrigin {
  readonly site = new CallSite();
  readonly tick = executionAsyncId();
  /** It has no callback that spans it, so its work is whatever its caller does next. */
  manual = true;
  ended = false;
  /** Ports of servers to which its work has sent an HTTP request. */
  calledPorts?: Set<number>;

  /** Whether work is this begunBy's own, as far as we can tell. */
  owns(caller: Caller): boolean {
    return caller.inside.includes(this) || (this.manual && caller.after.includes(this));
  }
}
