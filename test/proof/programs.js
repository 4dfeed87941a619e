// Generates application programs, as data. With real commits each has one possible outcome.
const fc = require('fast-check');
const { LANES } = require('./schema');

const id = fc.integer({ min: 1, max: 3 });
// The longest is past the idle limit.
const pause = fc.constantFrom(0, 0, 1, 1, 3, 3, 8, 15, 22, 40, 80, 200);
const step = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields }, { noNullPrototype: true });
const weighted = (...choices) =>
  fc.oneof(...choices.filter(([weight]) => weight > 0).map(([weight, arbitrary]) => ({ weight, arbitrary })));

/** SQLite keeps a transaction open after a failed COMMIT, and which lane would inherit it is a race. */
const mayFailCommit = ({ engine, inLane }) => !(engine === 'sqlite' && inLane);

/** knex releases a stream's connection twice, and by the second time another lane may have it. */
const mayStream = ({ inLane, inTransaction }) => inTransaction || !inLane;

function statement(place) {
  return weighted(
    [4, step('open', { id })],
    [1, step('openTwo', { id })],
    [1, step('upsert', { id })],
    [3, step('add', { id, amount: fc.integer({ min: -7, max: 4 }) })],
    [mayFailCommit(place) ? 1 : 0, step('close', { id })],
    [mayFailCommit(place) ? 2 : 0, step('hold', { id })],
    [1, step('free')],
    [2, step('note', { id })],
    [2, step('read')],
    [1, step('lock')],
    [mayStream(place) ? 1 : 0, step('stream')],
    [1, step('misspell')],
    [2, step('ticket')],
    [2, step('count')],
    [1, step('look')],
    [2, step('pause', { ms: pause })],
  );
}

function transaction(place) {
  const options = [{}, {}, {}, { readOnly: true }, { isolationLevel: 'repeatable read' }];
  return step('transaction', {
    style: fc.constantFrom('callback', 'manual', 'provider', 'raw'),
    commits: fc.boolean(),
    stopsAtFailure: fc.boolean(),
    options: place.inTransaction ? fc.constant({}) : fc.constantFrom(...options),
    steps: steps({ ...place, inTransaction: true }),
  });
}

function steps(outer) {
  const place = { ...outer, depth: outer.depth + 1 };
  const { engine, depth, inTransaction, inLane, isBeside } = place;
  const choices = [[depth === 1 ? 4 : 8, statement(place)]];
  if (depth < 5) choices.push([inTransaction ? 2 : 6, transaction(place)]);
  // On SQLite this would wait for the pool's only connection.
  if (depth < 5 && inTransaction && !isBeside && engine !== 'sqlite') {
    const beside = steps({ ...place, inTransaction: false, isBeside: true });
    choices.push([4, step('beside', { steps: beside, isForeign: fc.boolean() })], [2, step('peek')]);
  }
  if (inTransaction && engine !== 'sqlite') choices.push([1, step('contend', { ms: pause })]);
  if (depth < 3 && !inTransaction && !inLane) {
    const lanes = fc.array(steps({ ...place, inLane: true }), { minLength: 2, maxLength: LANES });
    choices.push([3, step('parallel', { lanes })], [1, step('scope', { steps: steps(place) })]);
  }
  return fc.array(weighted(...choices), { minLength: 1, maxLength: depth < 4 ? 4 : 3 });
}

const programs = (engine) => steps({ engine, depth: 0 });

module.exports = { programs };
