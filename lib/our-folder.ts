import path from 'node:path';

/** Where this package's code is. The file stays at the top, so that this holds in the bundle too. */
export const OUR_FOLDER = __dirname + path.sep;
