import { CallSite } from '../intercept/call-site';

/** One call of `knex.transaction()`, or one connection that the application acquired by hand. */
export class TransactionOrigin {
  readonly site = new CallSite();
  ended = false;
}
