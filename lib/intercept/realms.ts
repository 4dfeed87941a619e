import { EventEmitter } from 'node:events';

const OURS = [Function.prototype, Object.getPrototypeOf(EventEmitter) as unknown];
const answers = new WeakMap<object, boolean>();

/**
 * Whether Jest or Vitest loaded this class for another test file, which has a copy of this package to itself.
 * A method tells, since the class itself descends from whatever it extends.
 */
export function isOfAnotherFile(prototype: object): boolean {
  let answer = answers.get(prototype);
  if (answer === undefined) {
    const method = Object.entries(Object.getOwnPropertyDescriptors(prototype)).find(
      ([name, { value }]) => name !== 'constructor' && typeof value === 'function',
    )?.[1].value as object | undefined;
    const parent = Object.getPrototypeOf(prototype) as object | null;
    if (method) answer = !OURS.some((each) => Object.prototype.isPrototypeOf.call(each, method));
    else answer = parent !== null && isOfAnotherFile(parent);
    answers.set(prototype, answer);
  }
  return answer;
}
