import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { OUR_FOLDER } from '../support/our-folder';

// A folder's name may hold spaces and brackets, so only a frame's end tells whether it names a function.
const NAMED_FRAME = /^\s*at .*? \(((?:[\\/]|[a-z][\w+.-]*:).*):(\d+):\d+\)$|^\s*at .*? \((.+):(\d+):\d+\)$/i;
const UNNAMED_FRAME = /^\s*at (?:async )?(.+):(\d+):\d+$/;
const NOT_A_FILE = /^node:|^internal[\\/]|^wasm:/;
const PACKAGE_FOLDER = /(?:^|[\\/])node_modules[\\/]/;

function readFrame(frame: string): { file: string; line: string } | undefined {
  if (/[( ]eval at /.test(frame) && frame.includes(', <anonymous>:')) return undefined;
  const match = NAMED_FRAME.exec(frame) ?? UNNAMED_FRAME.exec(frame);
  const source = match?.[1] ?? match?.[3];
  const line = match?.[2] ?? match?.[4];
  if (source === undefined || line === undefined) return undefined;
  return { file: source.startsWith('file://') ? pathOf(source) : source, line };
}

/** Some source maps give a URL that is not escaped. */
function pathOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    return url.slice('file://'.length);
  }
}

function isLibrary(file: string): boolean {
  if (NOT_A_FILE.test(file) || file.startsWith(OUR_FOLDER)) return true;
  if (!PACKAGE_FOLDER.test(file)) return false;
  // The project itself may lie below a folder named node_modules.
  const project = process.cwd() + path.sep;
  return !file.startsWith(project) || PACKAGE_FOLDER.test(file.slice(project.length));
}

/** The innermost `file:line` of a stack's text that is in no library. */
export function firstApplicationFrame(stack: string): string | undefined {
  for (const text of stack.split('\n')) {
    const frame = readFrame(text);
    if (frame && !isLibrary(frame.file)) return `${frame.file}:${frame.line}`;
  }
  return undefined;
}
