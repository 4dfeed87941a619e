// The time of a test under each way of isolating it. docs/performance.md has the method and the options.
const { execFileSync } = require('node:child_process');
const { parseArgs } = require('node:util');
const { isAvailable, MAIN_DRIVERS } = require('../test/support/databases');
const { measure } = require('./isolation/measure');
const { ISOLATION, OUTSIDE, WRITES } = require('./isolation/strategies');
const { median } = require('./median');

const SIZES = {
  standard: { tables: 30, repeats: 1 },
  statements: { tables: 30, repeats: 10 },
  tables: { tables: 300, repeats: 1 },
};

const { values } = parseArgs({
  options: {
    clients: { type: 'string', default: MAIN_DRIVERS.join() },
    parts: { type: 'string', default: 'standard,statements,tables,outside,writes,load' },
    only: { type: 'string', default: '' },
    generations: { type: 'string', default: '3' },
  },
});
const clients = values.clients.split(',').filter(isAvailable);
const thorough = { generations: Number(values.generations), turns: 30 };

function show(table, client, times, baseline) {
  for (const [strategy, ms] of Object.entries(times))
    (table[strategy] ??= {})[client] = `${ms.toFixed(2)} ms, ${(ms / baseline).toFixed(2)}x`;
}

async function compareIsolation(size) {
  const table = {};
  for (const client of clients) {
    const named = (group) =>
      Object.keys(ISOLATION).filter((name) => {
        const { only = client, group: own } = ISOLATION[name];
        return own === group && only === client && (name === 'floor' || name.includes(values.only));
      });
    const times = await measure(client, named(undefined), size, thorough);
    show(table, client, times, times.floor);
    for (const [group, turns] of Object.entries({ restoring: 15, cleaning: 9, migrating: 3 })) {
      if (named(group).length > 0)
        show(table, client, await measure(client, named(group), size, { generations: 1, turns }), times.floor);
    }
  }
  return table;
}

async function compareOutside() {
  const table = {};
  for (const client of clients) {
    const times = await measure(client, Object.keys(OUTSIDE), SIZES.standard, thorough);
    show(table, client, times, Object.values(times)[0]);
  }
  return table;
}

async function compareWrites() {
  const table = {};
  for (const client of clients) {
    const times = await measure(client, Object.keys(WRITES), SIZES.standard, { generations: 1, turns: 5 });
    const perThousand = Object.fromEntries(
      Object.entries(times).map(([name, ms]) => [name, (ms * 1000) / WRITES[name].count]),
    );
    show(table, client, perThousand, Object.values(perThousand)[0]);
  }
  return table;
}

function loadTimes() {
  const load = (entry) => {
    const script = `require('knex'); const start = performance.now(); require('${entry}'); console.log(performance.now() - start)`;
    return Number(execFileSync(process.execPath, ['-e', script]));
  };
  return Object.fromEntries(
    ['knex-sandbox', 'knex-sandbox/mocha'].map((entry) => [
      entry,
      `${median(Array.from({ length: 21 }, () => load(entry))).toFixed(1)} ms`,
    ]),
  );
}

const OTHER_PARTS = {
  outside: ['20 selects outside any scope', compareOutside],
  writes: ['The time for each 1,000 inserts', compareWrites],
  load: ['Loading, beyond knex', loadTimes],
};

async function main() {
  for (const part of values.parts.split(',')) {
    const size = SIZES[part];
    const [title, compare] = OTHER_PARTS[part] ?? [
      `A test of ${18 * size.repeats} statements, on ${size.tables} tables`,
      compareIsolation,
    ];
    console.log(title);
    console.table(await compare(size));
  }
}

void main();
