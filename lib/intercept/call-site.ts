import { fileURLToPath } from 'node:url';
import { OUR_FOLDER } from '../our-folder';

// Enough to get past an ORM's own frames.
const DEEPEST_FRAME = 40;
const FRAME = /^\s*at (?:async )?(?:.*? \()?(.+?):(\d+):\d+\)?$/;
const LIBRARY = /[\\/]node_modules[\\/]|^node:|^internal[\\/]|^eval at /;

/** A place in the application. The stack is captured at once, but read only if somebody asks. */
export class CallSite {
  declare readonly stack?: string;
  #location: string | undefined | null = null;

  constructor() {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = DEEPEST_FRAME;
    Error.captureStackTrace(this, CallSite);
    Error.stackTraceLimit = limit;
  }

  /** The innermost `file:line` that is in no library. It is read from the stack's text, so source maps apply. */
  get location(): string | undefined {
    if (this.#location === null) this.#location = firstApplicationFrame(String(this.stack));
    return this.#location;
  }
}

function firstApplicationFrame(stack: string): string | undefined {
  for (const line of stack.split('\n')) {
    const [, source, lineNumber] = FRAME.exec(line) ?? [];
    if (source === undefined) continue;
    const file = source.startsWith('file://') ? fileURLToPath(source) : source;
    if (!LIBRARY.test(file) && !file.startsWith(OUR_FOLDER)) return `${file}:${lineNumber}`;
  }
  return undefined;
}
