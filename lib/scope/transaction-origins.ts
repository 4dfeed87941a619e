import { isPromise } from 'node:util/types';
import { TransactionOrigin } from '../connection/transaction-origin';
import type { TransactionContainer } from '../intercept/knex-internals';
import { currentContext, enterContext, runInContext } from './context';

/** Starts a begunBy, and marks what the caller does next as possibly its work. */
export function startOrigin(): TransactionOrigin {
  const begunBy = new TransactionOrigin();
  const context = currentContext();
  // A mark made earlier in this tick is a sibling's, as in `Promise.all(items.map(...))`: it returned at its `await`.
  const earlier = context.after.filter((other) => other.manual && !other.ended && other.tick !== begunBy.tick);
  enterContext({ ...context, after: [...earlier, begunBy] });
  return begunBy;
}

/** Opens a knex transaction so that the work of its callback can be told from other work. */
export function transactWithOrigin(
  container: TransactionContainer,
  open: (container: TransactionContainer) => unknown,
): unknown {
  const begunBy = startOrigin();
  const caller = currentContext();
  const inside = [...caller.inside.filter((other) => !other.ended), begunBy];
  const traced: TransactionContainer = (trx) =>
    runInContext({ ...caller, inside }, () => {
      const result = container(trx) as PromiseLike<unknown> | undefined;
      begunBy.manual = typeof result?.then !== 'function';
      // A builder runs when its `then` is called, which must happen in here.
      return begunBy.manual || isPromise(result) ? result : Promise.resolve(result);
    });
  return runInContext({ ...caller, opening: begunBy }, () => open(traced));
}
