import { isPromise } from 'node:util/types';
import { TransactionOrigin } from '../connection/transaction-origin';
import type { TransactionContainer } from '../intercept/knex-internals';
import { currentContext, runInContext } from './context';

/** Opens a knex transaction so that the work of its callback can be told from other work. */
export function transactWithOrigin(
  container: TransactionContainer,
  open: (container: TransactionContainer) => unknown,
): unknown {
  const opening = new TransactionOrigin();
  const caller = currentContext();
  const inside = [...caller.inside.filter((other) => !other.ended), opening];
  const traced: TransactionContainer = (trx) =>
    runInContext({ ...caller, inside }, () => {
      const result = container(trx) as PromiseLike<unknown> | undefined;
      opening.hasCallback = typeof result?.then === 'function';
      // A builder runs when its `then` is called, which must happen in here.
      return !opening.hasCallback || isPromise(result) ? result : Promise.resolve(result);
    });
  return runInContext({ ...caller, opening }, () => open(traced));
}
