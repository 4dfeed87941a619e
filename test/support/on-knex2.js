// Makes `require('knex')` give knex 2.5, for the tests and for the library.
const Module = require('node:module');

const resolve = Module._resolveFilename;
Module._resolveFilename = function (request, ...rest) {
  return resolve.call(this, request.replace(/^knex(?=\/|$)/, 'knex2'), ...rest);
};

if (!require('knex/package.json').version.startsWith('2.5.')) throw new Error('knex 2.5 was not loaded');
