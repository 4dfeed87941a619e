/** Runs our own work on databases, which really commits and is not recorded, even when a test's query sets it off. */
export function administer<T>(work: () => Promise<T>): Promise<T> {
  return work();
}
