/** Replaces a method where it stands, keeping its attributes: `withUserParams` copies whatever is enumerable. */
export function patch<T extends object, K extends keyof T>(target: T, key: K, replace: (original: T[K]) => T[K]): void {
  Object.defineProperty(target, key, { value: replace(target[key]) });
}
