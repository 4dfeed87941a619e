import { CallSite } from '../intercept/call-site';

/** One call of `knex.transaction()`, or one connection that the application acquired by hand. */
export class TransactionOrigin {
  readonly site = new CallSite();
  /** A callback spans the transaction, so that we can tell its work from other work. */
  hasCallback = false;
  ended = false;
}
