import { isDate } from 'node:util/types';

const PLAIN_PROPERTY = { enumerable: true, writable: true, configurable: true };

/** A binding as it is now. Instances of the application's own classes are kept as they are. */
export function copyOf(value: unknown, copies?: Map<unknown, unknown>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (isDate(value)) return new Date(value.getTime());
  if (ArrayBuffer.isView(value)) return structuredClone(value);
  copies ??= new Map();
  if (copies.has(value)) return copies.get(value);
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (!Array.isArray(value) && prototype !== null && Object.getPrototypeOf(prototype) !== null) return value;
  const copy = (Array.isArray(value) ? [] : Object.create(prototype)) as object;
  copies.set(value, copy);
  for (const [key, member] of Object.entries(value)) {
    Object.defineProperty(copy, key, { ...PLAIN_PROPERTY, value: copyOf(member, copies) });
  }
  return copy;
}
