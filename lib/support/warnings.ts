// eslint-disable-next-line @typescript-eslint/unbound-method
const realNextTick = process.nextTick;
const isFromThisRealm = (value: unknown): boolean => value instanceof Function;

/** The one way to emit a process warning: it works under Jest, and under fake timers. */
export function emitWarning(warning: Error & { code?: string }): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const inSandbox = !isFromThisRealm(process.emitWarning);
  // `emitWarning` takes no error of another realm, and waits for a tick that never comes under fake timers.
  if (!inSandbox && process.nextTick === realNextTick) return process.emitWarning(warning);
  // Jest's `process` is a copy, without the listener that prints. In Vitest's vm pools it is the real one, whose
  // listener drops an error of another realm.
  const hasPrinter = inSandbox && !process.listeners('warning').every(isFromThisRealm);
  if (!hasPrinter) process.emit('warning', warning);
  if (inSandbox) process.emitWarning(warning.message, warning.name, warning.code);
}
