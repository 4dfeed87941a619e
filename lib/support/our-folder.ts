import path from 'node:path';

/** Where this package's code is: the folder of the bundle that this file ends up in. */
export const OUR_FOLDER = __dirname + path.sep;
