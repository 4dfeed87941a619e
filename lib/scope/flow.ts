import { executionAsyncId } from 'node:async_hooks';
import { isPromise } from 'node:util/types';
import { CallSite } from '../intercept/call-site';
import type { TransactionContainer } from '../intercept/knex-internals';
import { type Context, currentContext, enterContext, runInContext } from './context';

/** The application's work that belongs to one transaction, or to one connection that it acquired by hand. */
export class Flow {
  readonly site = new CallSite();
  readonly tick = executionAsyncId();
  /** It has no callback that spans it, so its work is whatever its caller does next. */
  manual = true;
  ended = false;
  /** Ports of servers to which its work has sent an HTTP request. */
  calledPorts?: Set<number>;

  /** Whether work is this flow's own, as far as we can tell. */
  owns(context: Context): boolean {
    return context.inside.includes(this) || (this.manual && context.after.includes(this));
  }
}

/** Starts a flow, and marks what the caller does next as possibly its work. */
export function startFlow(): Flow {
  const flow = new Flow();
  const context = currentContext();
  // A mark made earlier in this tick is a sibling's, as in `Promise.all(items.map(...))`: it returned at its `await`.
  const earlier = context.after.filter((other) => other.manual && !other.ended && other.tick !== flow.tick);
  enterContext({ ...context, after: [...earlier, flow] });
  return flow;
}

/** Opens a knex transaction so that the work of its callback can be told from other work. */
export function transactInFlow(
  container: TransactionContainer,
  open: (container: TransactionContainer) => unknown,
): unknown {
  const flow = startFlow();
  const caller = currentContext();
  const inside = [...caller.inside.filter((other) => !other.ended), flow];
  const traced: TransactionContainer = (trx) =>
    runInContext({ ...caller, inside }, () => {
      const result = container(trx) as PromiseLike<unknown> | undefined;
      flow.manual = typeof result?.then !== 'function';
      // A builder runs when its `then` is called, which must happen in here.
      return flow.manual || isPromise(result) ? result : Promise.resolve(result);
    });
  return runInContext({ ...caller, opening: flow }, () => open(traced));
}
