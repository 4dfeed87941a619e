/** Notes an object's own properties, and returns the function that puts them back: all, or only these keys. */
export function remember(target: object, keys?: readonly PropertyKey[]): () => void {
  const saved = new Map(
    Reflect.ownKeys(target).map((key) => [key as PropertyKey, Reflect.getOwnPropertyDescriptor(target, key)]),
  );
  return () => {
    for (const key of keys ?? Reflect.ownKeys(target)) {
      const descriptor = saved.get(key);
      if (descriptor) Reflect.defineProperty(target, key, descriptor);
      else Reflect.deleteProperty(target, key);
    }
  };
}

/** Sets properties, and returns the function that undoes it. `withUserParams` copies only what is enumerable. */
export function overlay(target: object, values: object, enumerable = false): () => void {
  const keys = Reflect.ownKeys(values);
  const undo = remember(target, keys);
  for (const key of keys) {
    const value: unknown = Reflect.get(values, key);
    Reflect.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
  }
  return undo;
}

/** Lets calls that overlap share one change to an object: the first makes it, and the last undoes it. */
export class SharedChanges {
  readonly #held = new WeakMap<object, { holders: number; undo: () => void }>();

  hold(target: object, change: () => () => void): () => void {
    const held = this.#held.get(target) ?? { holders: 0, undo: change() };
    this.#held.set(target, held);
    held.holders++;
    return () => {
      if (--held.holders > 0) return;
      this.#held.delete(target);
      held.undo();
    };
  }
}
