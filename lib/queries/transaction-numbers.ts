/** Numbers the application's transactions from 1, in the order in which their first statements are counted. */
export class TransactionNumbers {
  readonly #numbers = new WeakMap<object, number>();
  #next = 1;

  /** The number that a transaction has, or would get next. */
  peek(transaction: object | undefined): number | undefined {
    return transaction && (this.#numbers.get(transaction) ?? this.#next);
  }

  take(transaction: object | undefined): number | undefined {
    if (transaction && !this.#numbers.has(transaction)) this.#numbers.set(transaction, this.#next++);
    return this.peek(transaction);
  }
}
