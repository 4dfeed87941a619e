const { expect } = require('chai');

/** What a promise rejects with. Fails if it resolves. */
const rejection = (promise) =>
  Promise.resolve(promise).then(
    () => expect.fail('expected a rejection'),
    (error) => error,
  );

module.exports = { rejection };
